//! Where the servers are and who the caller is: addresses, TLS and the token.

use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fmt, fs};

use http::uri::Authority;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use super::status::root_cause;
use super::{Client, Link};
use crate::cli::Failure;

/// The variable that holds a token. No flag does, since a command line is visible to other users.
const TOKEN_VARIABLE: &str = "CLEARING_TOKEN";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// How often a silent server is pinged, and how long it has to reply before it counts as gone.
const KEEP_ALIVE: Duration = Duration::from_secs(5);

/// How to reach a server; flatten it into a command's arguments.
#[derive(Debug, Clone, clap::Args)]
pub(in crate::cli) struct Connection {
    /// The server, as HOST:PORT; for a cluster, several with commas between
    #[arg(
        long = "server",
        value_name = "ADDR",
        env = "CLEARING_SERVER",
        value_delimiter = ','
    )]
    #[arg(
        default_value = "127.0.0.1:50051",
        global = true,
        help_heading = "Server"
    )]
    servers: Vec<String>,
    /// Use TLS, and trust the authorities in this PEM file
    #[arg(long, value_name = "FILE", env = "CLEARING_CA_CERT")]
    #[arg(global = true, help_heading = "Server")]
    ca_cert: Option<PathBuf>,
    /// Present this PEM certificate to the server
    #[arg(long, value_name = "FILE", env = "CLEARING_CLIENT_CERT")]
    #[arg(global = true, help_heading = "Server")]
    client_cert: Option<PathBuf>,
    /// The PEM key of --client-cert
    #[arg(long, value_name = "FILE", env = "CLEARING_CLIENT_KEY")]
    #[arg(global = true, help_heading = "Server")]
    client_key: Option<PathBuf>,
    /// The name in the server's certificate, if it is not the address's host
    #[arg(long, value_name = "NAME", env = "CLEARING_SERVER_NAME")]
    #[arg(global = true, help_heading = "Server")]
    server_name: Option<String>,
    /// Read the access token from this file, instead of from CLEARING_TOKEN
    #[arg(long, value_name = "FILE", env = "CLEARING_TOKEN_FILE")]
    #[arg(global = true, help_heading = "Server")]
    token_file: Option<PathBuf>,
    /// How long one call may take, with its retries
    #[arg(
        long,
        value_name = "N",
        env = "CLEARING_TIMEOUT_SECONDS",
        default_value_t = 60
    )]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    #[arg(global = true, help_heading = "Server")]
    timeout_seconds: u64,
    /// Have the server refuse any change that raises a serious concern, even with --yes
    #[arg(long, env = "CLEARING_REFUSE_UNUSUAL")]
    #[arg(global = true, help_heading = "Server")]
    refuse_unusual: bool,
}

impl Connection {
    /// Checks the options and reads their files. The first call opens the connection.
    pub fn client(&self) -> Result<Client, Failure> {
        let dialer = Dialer {
            tls: self.tls()?,
            headers: Headers {
                token: self.token()?,
                refuses_unusual: self.refuse_unusual,
            },
        };
        let addresses = self.servers.iter().map(|text| dialer.address(text.trim()));
        let addresses = addresses.collect::<Result<_, _>>()?;
        // A thread of its own answers the server's pings while the operator reads a preview.
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(|error| Failure::Other(format!("cannot start the client: {error}")))?;
        Ok(Client {
            dialer,
            addresses,
            timeout: Duration::from_secs(self.timeout_seconds),
            turn: Cell::new(0),
            current: RefCell::new(None),
            is_patient: Cell::new(false),
            runtime,
        })
    }

    fn tls(&self) -> Result<Option<ClientTlsConfig>, Failure> {
        let wrong = |message: &str| Err(Failure::Input(message.to_owned()));
        let Some(authorities) = &self.ca_cert else {
            if self.client_cert.is_some() || self.client_key.is_some() || self.server_name.is_some()
            {
                return wrong("--client-cert, --client-key and --server-name need --ca-cert");
            }
            return Ok(None);
        };
        let authorities = Certificate::from_pem(read_pem("--ca-cert", authorities, "CERTIFICATE")?);
        let mut tls = ClientTlsConfig::new()
            .ca_certificate(authorities)
            .timeout(CONNECT_TIMEOUT);
        match (&self.client_cert, &self.client_key) {
            (Some(certificate), Some(key)) => {
                tls = tls.identity(Identity::from_pem(
                    read_pem("--client-cert", certificate, "CERTIFICATE")?,
                    read_pem("--client-key", key, "PRIVATE KEY")?,
                ));
            }
            (None, None) => {}
            _ => return wrong("--client-cert and --client-key go together"),
        }
        if let Some(name) = &self.server_name {
            tls = tls.domain_name(name);
        }
        Ok(Some(tls))
    }

    fn token(&self) -> Result<Option<AsciiMetadataValue>, Failure> {
        let (source, text) = match &self.token_file {
            Some(path) => (path.display().to_string(), read("--token-file", path)?),
            None => match env::var_os(TOKEN_VARIABLE).filter(|text| !text.is_empty()) {
                Some(text) => (
                    TOKEN_VARIABLE.to_owned(),
                    text.to_string_lossy().into_owned(),
                ),
                None => return Ok(None),
            },
        };
        let token = text.trim_start_matches('\u{feff}').trim();
        let is_one_word = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        let header = AsciiMetadataValue::try_from(format!("Bearer {token}")).ok();
        let mut header = header.filter(|_| is_one_word).ok_or_else(|| {
            Failure::Input(format!("{source} must hold one token and nothing else"))
        })?;
        header.set_sensitive(true);
        Ok(Some(header))
    }
}

fn read(flag: &str, path: &Path) -> Result<String, Failure> {
    fs::read_to_string(path)
        .map_err(|error| Failure::Input(format!("{flag} {}: {error}", path.display())))
}

fn read_pem(flag: &str, path: &Path, label: &str) -> Result<String, Failure> {
    let text = read(flag, path)?;
    if text.contains(&format!("{label}-----")) {
        return Ok(text);
    }
    let (path, label) = (path.display(), label.to_lowercase());
    Err(Failure::Input(format!(
        "{flag} {path}: holds no {label} in PEM form"
    )))
}

/// What is added to each request.
#[derive(Clone)]
pub(in crate::cli) struct Headers {
    token: Option<AsciiMetadataValue>,
    refuses_unusual: bool,
}

impl Interceptor for Headers {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let headers = request.metadata_mut();
        if let Some(token) = &self.token {
            headers.insert("authorization", token.clone());
        }
        if self.refuses_unusual {
            headers.insert(
                crate::api::REFUSE_CONCERNS_HEADER,
                AsciiMetadataValue::from_static("serious"),
            );
        }
        Ok(request)
    }
}

/// One server's address.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Address(Authority);

impl Address {
    /// The leader that a standby named. Its scheme is ignored, so it cannot switch TLS off.
    pub fn of_leader(text: &str) -> Option<Self> {
        Some(Self(split(text)?.1))
    }

    fn is_loopback(&self) -> bool {
        let host = self.0.host().trim_matches(['[', ']']);
        host == "localhost"
            || host
                .parse()
                .is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// The scheme, which may be empty, and the host with its port.
fn split(text: &str) -> Option<(&str, Authority)> {
    let (scheme, rest) = text.split_once("://").unwrap_or(("", text));
    let authority: Authority = rest.trim_end_matches('/').parse().ok()?;
    let is_whole = authority.port_u16().is_some() && !authority.host().is_empty();
    (is_whole && matches!(scheme, "" | "http" | "https")).then_some((scheme, authority))
}

/// Opens connections with the caller's credentials.
pub(super) struct Dialer {
    tls: Option<ClientTlsConfig>,
    headers: Headers,
}

impl Dialer {
    fn address(&self, text: &str) -> Result<Address, Failure> {
        let wrong =
            |rule: &str| Failure::Input(format!("--server {}: {rule}", text.escape_debug()));
        let (scheme, authority) =
            split(text).ok_or_else(|| wrong("must be HOST:PORT, such as 127.0.0.1:50051"))?;
        let address = Address(authority);
        match (scheme, self.tls.is_some()) {
            ("https", false) => Err(wrong("needs --ca-cert, the authorities to trust")),
            ("http", true) => Err(wrong("asks for no TLS, but --ca-cert is given")),
            ("", false) if self.headers.token.is_some() && !address.is_loopback() => Err(wrong(
                "the token would cross the network unencrypted; give --ca-cert, or write http:// before the address if that is meant",
            )),
            _ => Ok(address),
        }
    }

    pub async fn dial(&self, address: &Address) -> Result<Link, String> {
        let connect = async {
            let scheme = if self.tls.is_some() { "https" } else { "http" };
            let mut endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))?
                .connect_timeout(CONNECT_TIMEOUT)
                .http2_keep_alive_interval(KEEP_ALIVE)
                .keep_alive_timeout(KEEP_ALIVE);
            if let Some(tls) = &self.tls {
                endpoint = endpoint.tls_config(tls.clone())?;
            }
            endpoint.connect().await
        };
        let channel = connect.await.map_err(|error| root_cause(&error))?;
        Ok(InterceptedService::new(channel, self.headers.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_leaves_the_machine_unencrypted_only_when_asked() {
        let token = Some(AsciiMetadataValue::from_static("Bearer x"));
        let dialer = Dialer {
            tls: None,
            headers: Headers {
                token,
                refuses_unusual: false,
            },
        };
        for (text, is_allowed) in [
            ("127.0.0.1:1", true),
            ("[::1]:1", true),
            ("localhost:1", true),
            ("http://clearing.invalid:1", true),
            ("clearing.invalid:1", false),
            ("https://localhost:1", false),
            ("localhost", false),
            ("ftp://localhost:1", false),
        ] {
            assert_eq!(dialer.address(text).is_ok(), is_allowed, "{text}");
        }
    }
}
