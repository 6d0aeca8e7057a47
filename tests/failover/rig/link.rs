//! A replica's network path to etcd, which a test can cut.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::etcd::{Etcd, MEMBERS};

/// Which way bytes pass. Those that cannot are held, as a network holds them, and arrive late.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Passing {
    Both,
    Neither,
    RequestsOnly,
}

/// One relay for each member of etcd.
pub struct Link {
    /// The URLs to give the replica, with commas between.
    pub urls: String,
    /// What passes to each member.
    passing: watch::Sender<[Passing; MEMBERS]>,
    _relays: JoinSet<()>,
}

impl Link {
    pub async fn to(etcd: &Etcd) -> Self {
        let passing = watch::Sender::new([Passing::Both; MEMBERS]);
        let (mut urls, mut relays) = (Vec::new(), JoinSet::new());
        for member in 0..MEMBERS {
            let listener = TcpListener::bind((etcd.host, 0)).await.unwrap();
            urls.push(format!("http://{}", listener.local_addr().unwrap()));
            relays.spawn(relay(
                listener,
                etcd.address(member),
                member,
                passing.subscribe(),
            ));
        }
        Self {
            urls: urls.join(","),
            passing,
            _relays: relays,
        }
    }

    pub fn set(&self, passing: Passing) {
        self.set_each([passing; MEMBERS]);
    }

    pub fn set_each(&self, passing: [Passing; MEMBERS]) {
        self.passing.send_replace(passing);
    }
}

async fn relay(
    listener: TcpListener,
    target: String,
    member: usize,
    passing: watch::Receiver<[Passing; MEMBERS]>,
) {
    let mut pumps = JoinSet::new();
    while let Ok((near, _)) = listener.accept().await {
        let Ok(far) = TcpStream::connect(&target).await else {
            continue;
        };
        let _ = (near.set_nodelay(true), far.set_nodelay(true));
        let ((requests, to_near), (answers, to_far)) = (near.into_split(), far.into_split());
        pumps.spawn(pump(requests, to_far, passing.clone(), move |now| {
            now[member] != Passing::Neither
        }));
        pumps.spawn(pump(answers, to_near, passing.clone(), move |now| {
            now[member] == Passing::Both
        }));
    }
}

async fn pump(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    mut passing: watch::Receiver<[Passing; MEMBERS]>,
    is_open: impl Fn(&[Passing; MEMBERS]) -> bool,
) {
    let mut buffer = vec![0; 64 << 10];
    while let Ok(count @ 1..) = from.read(&mut buffer).await {
        if passing.wait_for(&is_open).await.is_err()
            || to.write_all(&buffer[..count]).await.is_err()
        {
            break;
        }
    }
}
