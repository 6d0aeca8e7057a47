//! Finding a server, proving who one is, and making a change once whatever happens to the connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use clearing_engine::proto::v1::admin_service_client::AdminServiceClient;
use clearing_engine::proto::v1::admin_service_server::{AdminService, AdminServiceServer};
use clearing_engine::proto::v1::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Code, Request, Response, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::pki::Authority;
use crate::support::Options;
use crate::{Desk, finish, has};

/// A port of our own on which nothing listens, for as long as the socket is kept.
fn closed_port() -> (TcpSocket, String) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    (socket, address)
}

/// Refuses everything, and names the leader.
struct Standby(String);

impl Standby {
    fn refusal(&self) -> Status {
        let details = ErrorDetails::with_error_info(
            "NOT_LEADER",
            "clearing.v1",
            [("leader".to_owned(), self.0.clone())],
        );
        Status::with_error_details(Code::Unavailable, "this replica is a standby", details)
    }

    fn start(self) -> String {
        let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let address = incoming.local_addr().unwrap().to_string();
        tokio::spawn(
            Server::builder().serve_with_incoming(AdminServiceServer::new(self), incoming),
        );
        address
    }
}

#[tonic::async_trait]
impl AdminService for Standby {
    async fn get_status(
        &self,
        _: Request<GetStatusRequest>,
    ) -> Result<Response<GetStatusResponse>, Status> {
        Err(self.refusal())
    }

    async fn advance_clock(
        &self,
        _: Request<AdvanceClockRequest>,
    ) -> Result<Response<AdvanceClockResponse>, Status> {
        Err(self.refusal())
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_leader_is_found_past_a_dead_server_and_a_standby() {
    let desk = Desk::new();
    let (_socket, dead) = closed_port();
    let standby = Standby(desk.server.address.clone()).start();
    assert_eq!(
        desk.json(&format!("status --server {dead},{standby}"))["server"],
        desk.server.address
    );

    let misled = Standby(dead.clone()).start();
    assert_eq!(
        desk.json(&format!("status --server {misled},{}", desk.server.address))["server"],
        desk.server.address
    );
    desk.refuses(
        &format!("status --server {misled} --timeout-seconds 1"),
        4,
        "no answer within 1 s",
    );
    desk.refuses(
        &format!("bounds --server {dead}"),
        4,
        "cannot reach a server",
    );
    desk.refuses("bounds --server localhost", 3, "must be HOST:PORT");
}

/// Passes bytes on, but drops the connection instead of the first answer that follows a commit.
async fn lose_one_answer(
    client: TcpStream,
    server: String,
    mut admin: AdminServiceClient<Channel>,
    is_lost: Arc<AtomicBool>,
) {
    let (mut from_client, mut to_client) = client.into_split();
    let (mut from_server, mut to_server) = TcpStream::connect(server).await.unwrap().into_split();
    let requests =
        tokio::spawn(async move { tokio::io::copy(&mut from_client, &mut to_server).await });
    let mut bytes = vec![0; 1 << 16];
    while let Ok(length @ 1..) = from_server.read(&mut bytes).await {
        let Ok(status) = admin.get_status(GetStatusRequest::default()).await else {
            break;
        };
        let is_committed = status.get_ref().sequence > 1;
        if (is_committed && !is_lost.swap(true, Ordering::SeqCst))
            || to_client.write_all(&bytes[..length]).await.is_err()
        {
            break;
        }
    }
    requests.abort();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_whose_answer_is_lost_counts_once() {
    let desk = Desk::loaded();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (relay, is_lost) = (
        listener.local_addr().unwrap(),
        Arc::new(AtomicBool::new(false)),
    );
    let (server, admin, flag) = (
        desk.server.address.clone(),
        desk.server.admin(),
        Arc::clone(&is_lost),
    );
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(lose_one_answer(
                client,
                server.clone(),
                admin.clone(),
                Arc::clone(&flag),
            ));
        }
    });
    has(
        &desk.ok(&format!("shift OIL up -y --server {relay}")),
        "(record 2)",
    );
    assert!(is_lost.load(Ordering::SeqCst));
    assert_eq!(desk.sequence(), 2);
}

#[tokio::test]
async fn a_named_command_can_be_repeated() {
    let desk = Desk::loaded();
    for line in [
        "shift OIL up --request-id a",
        "override propose OIL --margin-rates 0.2 0.3 0.4 --reason x --request-id b",
        "override approve 3 --request-id c",
        "session run --samples market/samples.csv --request-id d",
    ] {
        let line = format!("{line} -y");
        assert_eq!(desk.json(&line), desk.json(&line));
    }
    assert_eq!(desk.sequence(), 5);
    desk.refuses("shift OIL down --request-id a -y", 3, "--request-id");
}

#[tokio::test]
async fn tls_certificates_and_tokens_say_who_is_calling() {
    let (plain, authority) = (Desk::new(), Authority::new());
    let (server, robot) = (
        authority.issue(&["clearing.test"]),
        authority.issue(&["robot.test"]),
    );
    let callers = "[[callers]]\nname = \"robot\"\nroles = [\"orchestrator\"]\ncertificate_names = [\"robot.test\"]\n";
    let files = [
        ("tls.certificate_file", server.certificate),
        ("tls.key_file", server.key),
        ("tls.client_ca_file", authority.pem()),
        ("access.callers_file", callers.to_owned()),
    ];
    let mut options = Options::default();
    for (setting, text) in files {
        plain.write(setting, text);
        options = options.set(setting, plain.folder.path().join(setting).display());
    }
    let [first, second] = [1, 2].map(|number| {
        plain.ok(&format!(
            "token operator-{number} --role operator --callers-file access.callers_file"
        ))
    });
    let desk = Desk::with(options);
    for (file, text) in [
        ("ca.pem", authority.pem()),
        ("other.pem", Authority::new().pem()),
        ("robot.pem", robot.certificate),
        ("robot.key", robot.key),
        ("token", first),
    ] {
        desk.write(file, text);
    }

    let tls = "--ca-cert ca.pem --server-name clearing.test";
    desk.ok(&format!(
        "market apply market -y {tls} --client-cert robot.pem --client-key robot.key"
    ));
    desk.ok(&format!(
        "override propose OIL --margin-rates 0.2 0.3 0.4 --reason x -y {tls} --token-file token"
    ));
    for (line, code, message) in [
        (format!("bounds {tls}"), 5, "CLEARING_TOKEN"),
        (
            format!("session run -y {tls} --token-file token"),
            5,
            "orchestrator",
        ),
        (
            format!("override approve 2 -y {tls} --token-file token"),
            5,
            "second operator",
        ),
        (
            format!("bounds {tls} --token-file ca.pem"),
            3,
            "must hold one token",
        ),
        (
            "bounds --ca-cert token".to_owned(),
            3,
            "holds no certificate",
        ),
        (
            "bounds --ca-cert other.pem --server-name clearing.test".to_owned(),
            4,
            "certificate",
        ),
        ("bounds".to_owned(), 4, "TLS"),
    ] {
        let outcome = desk.run(&line);
        assert_eq!(outcome.code, code, "{line}: {outcome:?}");
        has(&outcome.err, message);
    }
    let approval = finish(
        desk.command(&format!("override approve 2 -y --csv {tls}"))
            .env("CLEARING_TOKEN", second),
        "",
    );
    has(&approval.out, "operator-1,operator-2");
}
