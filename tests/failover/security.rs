//! A cluster with every guard on: TLS both ways and a password towards etcd, and TLS both ways and
//! access control between replicas.

use clearing_engine::proto::v1::admin_service_client::AdminServiceClient;
use clearing_engine::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use clearing_engine::proto::v1::*;
use tempfile::TempDir;
use tonic::Code;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};

use crate::pki::Authority;
use crate::rig::cluster::{eventually, replica_options};
use crate::rig::etcd::{Etcd, Flags, private_host};
use crate::serving::steady;
use crate::support::{Options, Server, market, new_id};

#[allow(dead_code, reason = "only the client of the peer service is used")]
mod peer {
    tonic::include_proto!("clearing.cluster.v1");
}

const CALLERS: &str = "[[callers]]\nname = 'orchestrator-1'\nroles = ['orchestrator']\ncertificate_names = ['orchestrator-1']";

/// An authority, its certificates, and an etcd that asks for one of them and for a password.
struct Guarded {
    etcd: Etcd,
    files: Files,
}

struct Files(TempDir);

impl Files {
    fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn issue(&self, host: &str) {
        let authority = Authority::new();
        self.write("ca.pem", &authority.pem());
        for (file, name) in [("host", host), ("caller", "orchestrator-1")] {
            let issued = authority.issue(&[name]);
            self.write(&format!("{file}.pem"), &issued.certificate);
            self.write(&format!("{file}.key"), &issued.key);
        }
    }
}

impl Guarded {
    fn start() -> Self {
        let (host, files) = (private_host(), Files(TempDir::new().unwrap()));
        files.issue(&host.to_string());
        files.write("callers.toml", CALLERS);
        files.write("password", "first\n");
        let flags = |names: [&str; 3]| {
            let paths = ["ca.pem", "host.pem", "host.key"].map(|name| files.path(name));
            names
                .iter()
                .zip(paths)
                .map(|(name, path)| format!("--{name}={path}"))
                .collect::<Vec<_>>()
        };
        let mut server = flags(["trusted-ca-file", "cert-file", "key-file"]);
        server.push("--client-cert-auth".to_owned());
        let etcd = Etcd::start_with(
            host,
            Flags {
                server,
                client: flags(["cacert", "cert", "key"]),
            },
        );
        for command in [
            "user add root:root",
            "user grant-role root root",
            "user add clearing:first",
            "role add clearing",
            "role grant-permission clearing --prefix readwrite /clearing/",
            "user grant-role clearing clearing",
            "auth enable",
        ] {
            etcd.control(&command.split(' ').collect::<Vec<_>>());
        }
        Self { etcd, files }
    }

    fn options(&self, number: usize) -> Options {
        let files = [
            ("tls.certificate_file", "host.pem"),
            ("tls.key_file", "host.key"),
            ("tls.client_ca_file", "ca.pem"),
            ("access.callers_file", "callers.toml"),
            ("cluster.etcd_ca_file", "ca.pem"),
            ("cluster.etcd_certificate_file", "host.pem"),
            ("cluster.etcd_key_file", "host.key"),
            ("cluster.etcd_password_file", "password"),
            ("cluster.peer_ca_file", "ca.pem"),
            ("cluster.peer_certificate_file", "host.pem"),
            ("cluster.peer_key_file", "host.key"),
        ];
        let options = steady()
            .set("tls.require_client_certificate", true)
            .set("cluster.etcd_user", "clearing");
        let options = files.into_iter().fold(options, |options, (key, name)| {
            options.set(key, self.files.path(name))
        });
        replica_options(options, &self.etcd, number, &self.etcd.urls())
    }

    fn channel(&self, replica: &Server) -> Channel {
        let identity =
            Identity::from_pem(self.files.read("caller.pem"), self.files.read("caller.key"));
        let tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(self.files.read("ca.pem")))
            .identity(identity);
        Channel::from_shared(format!("https://{}", replica.address))
            .unwrap()
            .tls_config(tls)
            .unwrap()
            .connect_lazy()
    }

    async fn status_when(
        &self,
        replica: &Server,
        holds: impl Fn(&GetStatusResponse) -> bool,
    ) -> GetStatusResponse {
        let mut admin = AdminServiceClient::new(self.channel(replica));
        let ask = async || {
            Some(
                admin
                    .get_status(GetStatusRequest {
                        with_state_hash: true,
                    })
                    .await
                    .unwrap()
                    .into_inner(),
            )
            .filter(&holds)
        };
        eventually("a replica's status is as expected", ask).await
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_guarded_replica_catches_up_from_its_peer_and_takes_over() {
    let (guarded, mut first) = (Guarded::start(), Server::with_market().await);
    first.options = guarded.options(0).set("cluster.seed", true);
    first.restart();
    let seeded = guarded
        .status_when(&first, |status| status.role() == ReplicaRole::Leader)
        .await;
    let second = Server::start_with(guarded.options(1));
    let joined = guarded
        .status_when(&second, |status| status.problem.is_none())
        .await;
    assert_eq!((joined.sequence, joined.state_hash), (1, seeded.state_hash));

    let mut stranger = peer::peer_service_client::PeerServiceClient::new(guarded.channel(&first));
    for peer_key in [Vec::new(), vec![0; 32]] {
        let refusal = stranger
            .read_journal(peer::ReadJournalRequest {
                peer_key,
                after_sequence: 0,
            })
            .await;
        assert_eq!(refusal.unwrap_err().code(), Code::Unauthenticated);
    }

    first.kill();
    guarded
        .status_when(&second, |status| status.role() == ReplicaRole::Leader)
        .await;
    let request = ApplyReferenceDataRequest {
        request_id: new_id(),
        assets: vec![market::asset("IRON")],
        ..Default::default()
    };
    let answer = ReferenceDataServiceClient::new(guarded.channel(&second))
        .apply_reference_data(request)
        .await;
    assert_eq!(answer.unwrap().into_inner().receipt.unwrap().sequence, 2);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_changed_password_is_reported_and_then_taken_up_with_no_restart() {
    let guarded = Guarded::start();
    let replica = Server::start_with(guarded.options(0));
    let leads = |status: &GetStatusResponse| {
        status.role() == ReplicaRole::Leader && status.problem.is_none()
    };
    guarded.status_when(&replica, leads).await;
    for command in [
        "user delete clearing",
        "user add clearing:second",
        "user grant-role clearing clearing",
    ] {
        guarded.etcd.control(
            &["--user=root:root"]
                .into_iter()
                .chain(command.split(' '))
                .collect::<Vec<_>>(),
        );
    }
    guarded
        .status_when(&replica, |status| {
            status.problem().contains("authentication failed")
        })
        .await;
    guarded.files.write("password", "second\n");
    guarded.status_when(&replica, leads).await;
}
