//! `clearing demo`: one trading day of a made-up market, on a real server with a simulated clock.
//!
//! The demo is only a client. It plays the exchange and the operator over gRPC, and prints what the
//! server answers.

mod account;
mod day;
mod exchange;
mod feed;
mod live;
mod margin;
mod market;
mod options;
mod rates;
mod remote;

use std::fs;
use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use self::remote::Remote;
use super::Failure;
use crate::server::settings::{self, Assignment};
use crate::server::{self, Server, Settings};

const AFTER_HELP: &str = "\
Examples:
  clearing demo
  clearing demo --serve
  clearing demo --data-dir day && clearing verify --data-dir day";

const ANY_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);
const CONSOLE_PORT: u16 = 8080;

/// The day passes in steps of minutes, which a server would otherwise take for a silent feed.
const MAX_FEED_SILENCE: &str = "10m";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(super) struct Arguments {
    /// Keep the market running afterwards, with the console, until Ctrl-C
    #[arg(long)]
    serve: bool,
    /// Where --serve serves gRPC, on loopback [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDR", requires = "serve", value_parser = parse_loopback)]
    listen: Option<SocketAddr>,
    /// Where --serve serves the console, on loopback [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR", requires = "serve", value_parser = parse_loopback)]
    http: Option<SocketAddr>,
    /// Keep the journal and the snapshots in this folder, which must be new or empty
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

fn parse_loopback(text: &str) -> Result<SocketAddr, &'static str> {
    let address = text.parse::<SocketAddr>().ok();
    address
        .filter(|address| address.ip().is_loopback())
        .ok_or("must be a loopback address and a port, such as 127.0.0.1:8080")
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let cannot = |what: &str, error: io::Error| Failure::Other(format!("cannot {what}: {error}"));
    let runtime =
        tokio::runtime::Runtime::new().map_err(|error| cannot("start the runtime", error))?;
    runtime.block_on(async {
        let told_to_stop =
            server::stop_signal().map_err(|error| cannot("listen for signals", error))?;
        let scratch;
        let folder = match &arguments.data_dir {
            Some(folder) => check_unused(folder)?,
            None => {
                scratch = tempfile::TempDir::with_prefix("clearing-demo-")
                    .map_err(|error| cannot("make a temporary folder", error))?;
                scratch.path()
            }
        };
        perform(arguments, folder, told_to_stop).await
    })
}

/// A made-up market must never get into a real journal.
fn check_unused(folder: &Path) -> Result<&Path, Failure> {
    let rule = match fs::read_dir(folder).map(|mut entries| entries.next().is_none()) {
        Ok(true) => return Ok(folder),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(folder),
        Ok(false) => {
            "it must be new or empty, so that the demo cannot mix with other data".to_owned()
        }
        Err(error) => error.to_string(),
    };
    Err(Failure::Input(format!(
        "cannot use --data-dir {}: {rule}",
        folder.display()
    )))
}

/// Plays the day on one server, then shows that a second one, on the same folder, has it all.
async fn perform(
    arguments: &Arguments,
    folder: &Path,
    told_to_stop: impl Future<Output = ()>,
) -> Result<(), Failure> {
    let mut told_to_stop = std::pin::pin!(told_to_stop);
    let interrupted = || Failure::Other("the demo was interrupted".to_owned());

    let settings = arguments.settings(folder, market::at(market::OPEN), day::TUNING)?;
    let played = with_server(settings, &mut told_to_stop, async |_, remote| {
        day::play(remote).await
    });
    let (mood, ending) = played.await?.ok_or_else(interrupted)?;

    let settings = arguments.settings(folder, ending.time, live::TUNING)?;
    let continued = with_server(settings, &mut told_to_stop, async |server, remote| {
        day::compare_after_restart(&remote, &ending).await?;
        arguments.say_what_next(server)?;
        if arguments.serve {
            live::keep_trading(remote, mood).await
        } else {
            Ok(())
        }
    });
    match continued.await? {
        None if !arguments.serve => Err(interrupted()),
        _ => Ok(()),
    }
}

/// Runs `work` against a server, which stops cleanly whatever happens. A signal cuts the work short.
async fn with_server<T>(
    settings: Settings,
    told_to_stop: impl Future<Output = ()>,
    work: impl AsyncFnOnce(&Server, Remote) -> Result<T, Failure>,
) -> Result<Option<T>, Failure> {
    let server = Server::start(settings).await.map_err(|error| match error {
        server::StartError::Listen { .. } => Failure::Other(format!(
            "{error}; choose other ports with --listen and --http"
        )),
        other => other.into(),
    })?;
    let outcome = tokio::select! {
        outcome = async { work(&server, Remote::connect(server.address()).await?).await } => outcome.map(Some),
        () = told_to_stop => Ok(None),
    };
    server.stop().await;
    outcome
}

impl Arguments {
    /// The environment is not read: its variables may describe a real server.
    fn settings(
        &self,
        folder: &Path,
        time: Timestamp,
        tuning: (&str, &str),
    ) -> Result<Settings, Failure> {
        let assign = |(key, text): (&str, &str)| Assignment {
            key: key.to_owned(),
            text: text.to_owned(),
            source: "the demo".to_owned(),
        };
        let tuning = [
            ("log.level", "error"),
            ("engine.max_feed_silence", MAX_FEED_SILENCE),
            tuning,
        ];
        let tuned = settings::read(None, std::iter::empty(), tuning.map(assign).into())?;
        Ok(Settings {
            listen: if self.serve {
                self.listen.unwrap_or(tuned.listen)
            } else {
                ANY_PORT
            },
            http: self.serve.then(|| {
                self.http
                    .unwrap_or((Ipv4Addr::LOCALHOST, CONSOLE_PORT).into())
            }),
            data_dir: folder.to_owned(),
            simulated_clock: Some(time),
            ..tuned
        })
    }

    fn say_what_next(&self, server: &Server) -> io::Result<()> {
        let mut out = io::stdout().lock();
        writeln!(out)?;
        if let Some(folder) = &self.data_dir {
            writeln!(
                out,
                "The day is kept. To recompute it from its journal: clearing verify --data-dir {}",
                folder.display()
            )?;
        }
        let Some(http) = server.http_address() else {
            return writeln!(
                out,
                "To watch this market live in a browser: clearing demo --serve"
            );
        };
        writeln!(
            out,
            "The market trades on, {} times faster than life, until Ctrl-C.",
            live::SPEED
        )?;
        writeln!(
            out,
            "  Commands  clearing bounds OIL --server {}",
            server.address()
        )?;
        writeln!(out, "  Console   http://{http}/")
    }
}
