//! `clearing serve`: runs a server until it is told to stop.

use std::io::{self, Write};
use std::path::PathBuf;

use super::Failure;
use crate::server::settings::{self, Assignment};
use crate::server::{self, Server, Settings, StartError};

const AFTER_HELP: &str = "\
A flag counts before a variable, and a variable before the file. Every setting has a variable:
data_dir is CLEARING_DATA_DIR, and tls.key_file is CLEARING_TLS__KEY_FILE (two underscores).

Examples:
  clearing serve --data-dir data --http 127.0.0.1:8080
  clearing serve --config clearing.toml --set log.format=json
  clearing serve --config clearing.toml --check";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(super) struct Arguments {
    /// The settings file, in TOML
    #[arg(long, value_name = "FILE", env = "CLEARING_CONFIG")]
    config: Option<PathBuf>,
    /// Where to serve gRPC [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// The folder of the journal and the snapshots; it is made if it is missing
    #[arg(long, value_name = "DIR")]
    data_dir: Option<String>,
    /// Where to serve the console, /metrics and the probes
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
    /// Run on a clock that starts at TIME, such as 2026-03-02T09:00:00+03:00, and moves only when told to
    #[arg(long, value_name = "TIME")]
    simulated_clock: Option<String>,
    /// Serve on an address other than loopback with no TLS or no access control
    #[arg(long)]
    allow_insecure: bool,
    /// Give any setting, such as limits.max_reads=1000; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_assignment)]
    set: Vec<Assignment>,
    /// Check the settings, certificates and callers, and exit with no port or data opened
    #[arg(long)]
    check: bool,
}

fn parse_assignment(text: &str) -> Result<Assignment, &'static str> {
    let (key, text) = text
        .split_once('=')
        .ok_or("must be a key, '=' and a value")?;
    Ok(Assignment {
        key: key.to_owned(),
        text: text.to_owned(),
        source: format!("--set {key}"),
    })
}

impl Arguments {
    fn settings(self) -> Result<Settings, StartError> {
        let named = [
            ("listen", self.listen),
            ("data_dir", self.data_dir),
            ("http", self.http),
            ("simulated_clock", self.simulated_clock),
            (
                "allow_insecure",
                self.allow_insecure.then(|| true.to_string()),
            ),
        ];
        let named = named.into_iter().filter_map(|(key, text)| {
            Some(Assignment {
                key: key.to_owned(),
                text: text?,
                source: format!("--{}", key.replace('_', "-")),
            })
        });
        settings::read(
            self.config.as_deref(),
            std::env::vars_os(),
            self.set.into_iter().chain(named).collect(),
        )
    }
}

pub(super) fn run(arguments: Arguments) -> Result<(), Failure> {
    let only_check = arguments.check;
    let settings = arguments.settings()?;
    if only_check {
        Server::check(&settings)?;
        return Ok(writeln!(io::stdout(), "the settings are sound")?);
    }
    let runtime = tokio::runtime::Runtime::new()
        .map_err(|error| Failure::Other(format!("cannot start the runtime: {error}")))?;
    let served = runtime.block_on(serve(settings));
    // The data folder is closed; whatever is still computing has no one to answer.
    runtime.shutdown_background();
    served
}

async fn serve(settings: Settings) -> Result<(), Failure> {
    let told_to_stop = server::ignore_harmless_signals().and_then(|()| server::stop_signal());
    let told_to_stop = told_to_stop
        .map_err(|error| Failure::Other(format!("cannot listen for signals: {error}")))?;
    let server = Server::start(settings).await?;
    let http = server
        .http_address()
        .map(|address| format!(", http on {address}"));
    // A server goes on even if no one reads its output.
    let _ = writeln!(
        io::stdout(),
        "listening on {}{}",
        server.address(),
        http.unwrap_or_default()
    );
    told_to_stop.await;
    server.stop().await;
    Ok(())
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Settings(message) => Self::Input(message),
            other => Self::Other(other.to_string()),
        }
    }
}
