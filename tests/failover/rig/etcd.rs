//! Three real etcd processes, on a loopback address that no other test uses.

use std::fs::File;
use std::net::{Ipv4Addr, TcpListener};
use std::process::{Child, Command, Output};
use std::time::{Duration, Instant};

use tempfile::TempDir;

pub const MEMBERS: usize = 3;
const FIRST_CLIENT_PORT: usize = 23_790;
const FIRST_PEER_PORT: usize = 23_800;

/// An address of its own lets a process come back on the port that it had.
pub fn private_host() -> Ipv4Addr {
    let draw = || {
        Ipv4Addr::new(
            127,
            fastrand::u8(100..=250),
            fastrand::u8(..),
            fastrand::u8(1..=250),
        )
    };
    let is_free = |host: &Ipv4Addr| TcpListener::bind((*host, FIRST_CLIENT_PORT as u16)).is_ok();
    std::iter::repeat_with(draw)
        .take(10)
        .find(is_free)
        .expect("all of 127.0.0.0/8 must be loopback")
}

/// More arguments for `etcd`, and for `etcdctl`, which needs some only for TLS.
#[derive(Default)]
pub struct Flags {
    pub server: Vec<String>,
    pub client: Vec<String>,
}

pub struct Etcd {
    pub host: Ipv4Addr,
    flags: Flags,
    members: [Option<Child>; MEMBERS],
    folder: TempDir,
}

impl Etcd {
    pub fn start() -> Self {
        Self::start_with(private_host(), Flags::default())
    }

    pub fn start_with(host: Ipv4Addr, flags: Flags) -> Self {
        let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let mut etcd = Self {
            host,
            flags,
            members: Default::default(),
            folder,
        };
        (0..MEMBERS).for_each(|member| etcd.revive(member));
        let deadline = Instant::now() + Duration::from_secs(60);
        while !etcd.try_control(&["get", "nothing"]).status.success() {
            assert!(Instant::now() < deadline, "etcd did not start");
        }
        etcd
    }

    /// `HOST:PORT` for a member's clients.
    pub fn address(&self, member: usize) -> String {
        format!("{}:{}", self.host, FIRST_CLIENT_PORT + member)
    }

    pub fn url(&self, member: usize) -> String {
        let scheme = if self.flags.client.is_empty() {
            "http"
        } else {
            "https"
        };
        format!("{scheme}://{}", self.address(member))
    }

    /// Every member's URL, with commas between.
    pub fn urls(&self) -> String {
        (0..MEMBERS)
            .map(|member| self.url(member))
            .collect::<Vec<_>>()
            .join(",")
    }

    pub fn kill(&mut self, member: usize) {
        if let Some(mut process) = self.members[member].take() {
            let _ = (process.kill(), process.wait());
        }
    }

    /// Starts a member on whatever data it had.
    pub fn revive(&mut self, member: usize) {
        let peer = |member| format!("http://{}:{}", self.host, FIRST_PEER_PORT + member);
        let peers: Vec<_> = (0..MEMBERS)
            .map(|each| format!("member-{each}={}", peer(each)))
            .collect();
        let log = File::create(self.folder.path().join(format!("member-{member}.log"))).unwrap();
        let mut command = Command::new("etcd");
        command
            .current_dir(self.folder.path())
            .stdout(log.try_clone().unwrap())
            .stderr(log);
        command.args([
            format!("--name=member-{member}"),
            format!("--listen-client-urls={}", self.url(member)),
            format!("--advertise-client-urls={}", self.url(member)),
            format!("--listen-peer-urls={}", peer(member)),
            format!("--initial-advertise-peer-urls={}", peer(member)),
            format!("--initial-cluster={}", peers.join(",")),
        ]);
        self.members[member] = Some(
            command
                .args(&self.flags.server)
                .spawn()
                .expect("etcd must be installed"),
        );
    }

    /// The member that leads etcd itself.
    pub fn leader(&self) -> usize {
        let statuses = self.control(&["endpoint", "status"]);
        let line = statuses
            .lines()
            .find(|line| line.split(", ").nth(4) == Some("true"))
            .unwrap();
        (0..MEMBERS)
            .find(|&member| line.starts_with(&self.url(member)))
            .unwrap()
    }

    /// Runs `etcdctl`, which must succeed, and gives what it printed.
    pub fn control(&self, arguments: &[&str]) -> String {
        let output = self.try_control(arguments);
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    pub fn try_control(&self, arguments: &[&str]) -> Output {
        let mut command = Command::new("etcdctl");
        command
            .args(["--command-timeout=30s", "--endpoints", &self.urls()])
            .args(&self.flags.client)
            .args(arguments);
        command.output().expect("etcdctl must be installed")
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        (0..MEMBERS).for_each(|member| self.kill(member));
    }
}
