//! A machine whose clock and disk go wrong on request. The program has no such switch: `machine.c` is
//! preloaded into it, which takes Linux.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use jiff::Timestamp;

use super::{Options, Server};

const FAULTS_FILE: &str = "faults";

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    // Another test program may be using the last build.
    let draft = folder.join(format!("machine-{}.so", std::process::id()));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/machine.c");
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", "-O1", source, "-ldl", "-o"]);
    assert!(compiler.arg(&draft).status().unwrap().success());
    std::fs::rename(draft, folder.join("machine.so")).unwrap();
    folder.join("machine.so")
});

impl Options {
    /// Lets the test hang the server's disk.
    pub fn with_faults(mut self) -> Self {
        self.machine_offset_seconds.get_or_insert(0);
        self
    }

    /// The real clock, on a machine that takes the present for `time` and whose disk may hang.
    #[expect(clippy::disallowed_methods, reason = "it sets the real clock")]
    pub fn on_real_clock_from(mut self, time: Timestamp) -> Self {
        self.machine_offset_seconds = Some(time.duration_since(Timestamp::now()).as_secs());
        self.clock = None;
        self
    }

    pub(super) fn preload(&self, command: &mut Command, folder: &Path) {
        if let Some(seconds) = self.machine_offset_seconds {
            command
                .env("LD_PRELOAD", &*LIBRARY)
                .env("FAULTS_FILE", folder.join(FAULTS_FILE))
                .env("FAULTS_CLOCK_OFFSET", seconds.to_string());
        }
    }
}

impl Server {
    /// Puts its system's clock this far ahead of the right time, across restarts too.
    pub fn skew_clock(&self, seconds: i64) {
        self.write_fault(0, seconds);
    }

    /// While this is set, no sync returns.
    pub fn hang_disk(&self, is_hung: bool) {
        self.write_fault(8, is_hung.into());
    }

    fn write_fault(&self, offset: u64, value: i64) {
        let path = self.data_dir().with_file_name(FAULTS_FILE);
        let file = std::fs::File::options().write(true).open(path).unwrap();
        file.write_all_at(&value.to_ne_bytes(), offset).unwrap();
    }

    /// Replaces its data by a backup of itself, as far as one record, and leaves it stopped.
    pub fn restore_through(&mut self, sequence: u64) {
        let (data, backup) = (self.data_dir(), self.data_dir().with_file_name("backup"));
        let succeeds = |command: &mut Command| {
            let output = command.output().unwrap();
            assert!(output.status.success(), "{output:?}");
        };
        let clearing = || Command::new(super::CLEARING);
        succeeds(
            clearing()
                .args(["backup", "--server", &self.address])
                .arg(&backup),
        );
        self.kill();
        std::fs::remove_dir_all(&data).unwrap();
        let arguments = ["restore", "--through", &sequence.to_string(), "--data-dir"];
        succeeds(clearing().args(arguments).args([data, backup]));
    }
}
