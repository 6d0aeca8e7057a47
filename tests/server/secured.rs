//! A server with TLS and access control, and a caller in each role.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use clearing_engine::proto::v1::GetStatusRequest;
use clearing_engine::proto::v1::admin_service_client::AdminServiceClient;
use tempfile::TempDir;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};
use tonic::{Code, Request};

use crate::http::{self, Page};
use crate::pki::{Authority, Issued};
use crate::support::{CLEARING, Options, Server};

/// Each has one role, and is named for it.
pub const CALLERS: [&str; 6] = [
    "reader",
    "trading-system",
    "orchestrator",
    "operator",
    "operator-2",
    "administrator",
];

const CERTIFIED_CALLERS: &str = r#"
[[callers]]
name = "gateway"
roles = ["trading-system"]
certificate_names = ["gateway.test", "spiffe://clearing.test/gateway"]

[[callers]]
name = "auditor"
roles = ["reader"]
certificate_names = ["auditor.test"]
"#;

pub struct Secured {
    pub server: Server,
    pub authority: Authority,
    pub tokens: BTreeMap<&'static str, String>,
    folder: TempDir,
}

impl Secured {
    pub fn start() -> Self {
        Self::start_with(Options::default())
    }

    pub fn start_with(mut options: Options) -> Self {
        let (folder, authority) = (TempDir::new().unwrap(), Authority::new());
        let Issued { certificate, key } = authority.issue(&["localhost"]);
        let files = [
            ("tls.certificate_file", certificate),
            ("tls.key_file", key),
            ("tls.client_ca_file", authority.pem()),
            ("access.callers_file", CERTIFIED_CALLERS.to_owned()),
        ];
        for (setting, text) in files {
            fs::write(folder.path().join(setting), text).unwrap();
            options = options.set(setting, folder.path().join(setting).display());
        }
        let callers_file = folder.path().join("access.callers_file");
        let tokens = CALLERS
            .map(|name| {
                (
                    name,
                    add_caller(&callers_file, name, name.trim_end_matches("-2")),
                )
            })
            .into();
        Self {
            server: Server::start_with(options.with_http()),
            authority,
            tokens,
            folder,
        }
    }

    /// Replaces the file that a setting names, in one step.
    pub fn rewrite(&self, setting: &str, change: impl FnOnce(String) -> String) {
        let (path, draft) = (
            self.folder.path().join(setting),
            self.folder.path().join("draft"),
        );
        fs::write(&draft, change(fs::read_to_string(&path).unwrap())).unwrap();
        fs::rename(draft, path).unwrap();
    }

    pub fn add_caller(&self, name: &str, role: &str) -> String {
        add_caller(&self.folder.path().join("access.callers_file"), name, role)
    }

    pub fn remove_caller(&self, name: &str) {
        let line = format!("name = \"{name}\"");
        self.rewrite("access.callers_file", |text| {
            text.split("[[callers]]")
                .filter(|entry| !entry.contains(&line))
                .collect::<Vec<_>>()
                .join("[[callers]]")
        });
    }

    /// A new connection.
    pub fn channel(&self, identity: Option<&Issued>) -> Channel {
        let mut tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(self.authority.pem()))
            .domain_name("localhost");
        if let Some(Issued { certificate, key }) = identity {
            tls = tls.identity(Identity::from_pem(certificate, key));
        }
        Channel::from_shared(format!("https://{}", self.server.address))
            .unwrap()
            .tls_config(tls)
            .unwrap()
            .connect_lazy()
    }

    pub fn by<T>(&self, caller: &str, message: T) -> Request<T> {
        authorized(&format!("Bearer {}", self.tokens[caller]), message)
    }

    /// How a read ends on a new connection.
    pub async fn read(&self, identity: Option<&Issued>, token: Option<&str>) -> Code {
        let message = GetStatusRequest::default();
        let request = token.map_or_else(
            || Request::new(message),
            |token| authorized(&format!("Bearer {token}"), message),
        );
        code_of(
            AdminServiceClient::new(self.channel(identity))
                .get_status(request)
                .await,
        )
    }

    pub fn fetch(
        &self,
        identity: Option<&Issued>,
        request: &str,
        headers: &[&str],
        body: &str,
    ) -> Page {
        http::exchange(
            http::connect_tls(&self.server, &self.authority, identity),
            request,
            headers,
            body,
        )
    }

    pub fn metrics(&self) -> String {
        self.fetch(
            None,
            "GET /metrics",
            &[&format!(
                "Authorization: Bearer {}",
                self.tokens["administrator"]
            )],
            "",
        )
        .body
    }
}

pub fn authorized<T>(authorization: &str, message: T) -> Request<T> {
    let mut request = Request::new(message);
    request
        .metadata_mut()
        .insert("authorization", authorization.parse().unwrap());
    request
}

pub fn code_of<T>(result: Result<T, tonic::Status>) -> Code {
    result.map_or_else(|status| status.code(), |_| Code::Ok)
}

fn add_caller(file: &Path, name: &str, role: &str) -> String {
    let output = Command::new(CLEARING)
        .args(["token", name, "--role", role, "--callers-file"])
        .arg(file)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout)
        .unwrap()
        .trim_end()
        .to_owned()
}
