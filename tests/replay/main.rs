//! `clearing backtest`, `replay` and `feed`, run as a person runs them.

#![allow(clippy::unwrap_used)]

mod backtest;
mod feed;
mod replay;
#[path = "../support/mod.rs"]
mod support;

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

/// A working folder.
struct Desk(TempDir);

#[derive(Debug)]
struct Outcome {
    code: i32,
    out: String,
    err: String,
}

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn write(&self, file: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.0.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.0.path().join(file)).unwrap()
    }

    /// Words are split at spaces, and `@` stands for the folder of examples.
    fn command(&self, line: &str) -> Command {
        let examples = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/replay/");
        let mut command = Command::new(env!("CARGO_BIN_EXE_clearing"));
        let words = line.split(' ').map(|word| word.replace('@', examples));
        command.args(words).current_dir(&self.0).env_clear();
        command
    }

    fn run(&self, line: &str) -> Outcome {
        let output = self.command(line).output().unwrap();
        Outcome {
            code: output.status.code().unwrap(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    fn ok(&self, line: &str) -> Outcome {
        let outcome = self.run(line);
        assert_eq!(outcome.code, 0, "{line}: {}", outcome.err);
        outcome
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json")).out).unwrap()
    }

    #[track_caller]
    fn refuses(&self, line: &str, code: i32, message: &str) -> Outcome {
        let outcome = self.run(line);
        assert_eq!(outcome.code, code, "{line}: {outcome:?}");
        has(&outcome.err, message);
        outcome
    }
}

/// Asserts that `text` holds `words`, however many spaces a table put between them.
#[track_caller]
fn has(text: &str, words: &str) {
    let squeezed = text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(squeezed.contains(words), "no {words:?} in:\n{text}");
}
