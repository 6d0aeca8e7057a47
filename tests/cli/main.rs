//! The operator's commands, run as a person or a script runs them, against the real server.

#![allow(clippy::unwrap_used)]

mod below_zero;
mod connection;
mod day;
mod import;
mod market_files;
#[path = "../server/pki.rs"]
mod pki;
mod slips;
#[path = "../support/mod.rs"]
mod support;
mod terminal;

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use support::{CLEARING, Options, Server};
use tempfile::TempDir;

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/market");

/// A server, and a working folder that holds a copy of the example market as `market`.
struct Desk {
    server: Server,
    folder: TempDir,
}

#[derive(Debug)]
struct Outcome {
    code: i32,
    out: String,
    err: String,
}

impl Desk {
    /// An empty server whose clock stands at Monday 2 March 2026, 10:00.
    fn new() -> Self {
        Self::with(Options::default())
    }

    fn with(options: Options) -> Self {
        let folder = TempDir::new().unwrap();
        fs::create_dir(folder.path().join("market")).unwrap();
        for file in fs::read_dir(EXAMPLE).unwrap().map(Result::unwrap) {
            fs::copy(
                file.path(),
                folder.path().join("market").join(file.file_name()),
            )
            .unwrap();
        }
        Self {
            server: Server::start_with(options),
            folder,
        }
    }

    /// A server that holds the example market, as record 1.
    fn loaded() -> Self {
        let desk = Self::new();
        desk.ok("market apply market -y");
        desk
    }

    /// The command, with none of the environment's own settings. Words are split at spaces.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(CLEARING);
        command
            .args(line.split(' '))
            .current_dir(self.folder.path());
        command
            .env_clear()
            .env("CLEARING_SERVER", &self.server.address);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    fn answering(&self, line: &str, answer: &str) -> Outcome {
        finish(&mut self.command(line), answer)
    }

    fn run(&self, line: &str) -> Outcome {
        self.answering(line, "")
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let outcome = self.run(line);
        assert_eq!(outcome.code, 0, "{line}: {}", outcome.err);
        outcome.out
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// Asserts that the command ends with `code`, says `message`, and changes nothing.
    #[track_caller]
    fn refuses(&self, line: &str, code: i32, message: &str) {
        let before = self.sequence();
        let outcome = self.run(line);
        assert_eq!(outcome.code, code, "{line}: {outcome:?}");
        has(&outcome.err, message);
        assert_eq!(self.sequence(), before, "{line}");
    }

    fn sequence(&self) -> u64 {
        self.json("status")["sequence"].as_u64().unwrap()
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.folder.path().join(file)).unwrap()
    }

    fn write(&self, file: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.folder.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    #[track_caller]
    fn edit(&self, file: &str, old: &str, new: &str) {
        let text = self.read(file);
        assert!(text.contains(old), "{file} has no {old}");
        self.write(file, text.replacen(old, new, 1));
    }
}

fn finish(command: &mut Command, input: &str) -> Outcome {
    let mut child = command.spawn().unwrap();
    // A command that asks nothing may have ended already.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    Outcome {
        code: output.status.code().unwrap(),
        out: String::from_utf8(output.stdout).unwrap(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

/// Asserts that `text` holds `words`, however many spaces a table put between them.
#[track_caller]
fn has(text: &str, words: &str) {
    let squeezed = text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(squeezed.contains(words), "no {words:?} in:\n{text}");
}
