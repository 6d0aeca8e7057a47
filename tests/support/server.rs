//! The real `clearing serve`, on a port and in a folder of its own.

#[path = "machine.rs"]
mod machine;

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use clearing_engine::proto::v1::*;
use jiff::{SignedDuration, Timestamp};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tonic::transport::Channel;

use super::{market, time_of, wire_time};

/// The binary under test.
pub const CLEARING: &str = env!("CARGO_BIN_EXE_clearing");

/// How a server is started.
#[derive(Debug, Clone)]
pub struct Options {
    /// Where its simulated clock starts; `None` for the real clock.
    pub clock: Option<Timestamp>,
    /// Where it serves gRPC.
    pub listen: String,
    /// More arguments for `clearing serve`.
    pub arguments: Vec<String>,
    /// If present, it runs on a machine with faults, whose clock is this far ahead of ours.
    pub machine_offset_seconds: Option<i64>,
}

impl Default for Options {
    /// A simulated clock, and feeds that need no heartbeat.
    fn default() -> Self {
        Self {
            clock: Some(market::opening_time()),
            listen: "127.0.0.1:0".to_owned(),
            arguments: Vec::new(),
            machine_offset_seconds: None,
        }
        .set("engine.max_feed_silence", "8000h")
    }
}

impl Options {
    /// Adds a setting, such as `engine.max_resting_orders`.
    pub fn set(mut self, key: &str, value: impl std::fmt::Display) -> Self {
        self.arguments
            .extend(["--set".to_owned(), format!("{key}={value}")]);
        self
    }

    /// Serves the console and the metrics too.
    pub fn with_http(mut self) -> Self {
        self.arguments
            .extend(["--http", "127.0.0.1:0"].map(str::to_owned));
        self
    }
}

/// A running server, which is killed when it is dropped.
pub struct Server {
    pub options: Options,
    /// `HOST:PORT`.
    pub address: String,
    pub http_address: Option<String>,
    process: Child,
    channel: Channel,
    folder: TempDir,
}

macro_rules! clients {
    ($($name:ident: $client:ty,)*) => {$(
        pub fn $name(&self) -> $client {
            <$client>::new(self.channel()).max_decoding_message_size(usize::MAX)
        }
    )*};
}

impl Server {
    /// An empty server with the default options. Call it inside a tokio runtime.
    pub fn start() -> Self {
        Self::start_with(Options::default())
    }

    pub fn start_with(options: Options) -> Self {
        // Not the system's temporary folder, which may be in memory and make a sync free.
        let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let (process, address, http_address) = spawn(&options, folder.path());
        Self {
            channel: connect(&address),
            options,
            address,
            http_address,
            process,
            folder,
        }
    }

    /// A server that holds [`market::assets`].
    pub async fn with_market() -> Self {
        let server = Self::start();
        server.apply(market::assets()).await;
        server
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn process_id(&self) -> u32 {
        self.process.id()
    }

    /// What it has written to standard error.
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    /// Runs `clearing verify` on its folder.
    #[track_caller]
    pub fn assert_verifies(&self) {
        let audit = Command::new(CLEARING)
            .args(["verify", "--data-dir"])
            .arg(self.data_dir())
            .output()
            .unwrap();
        assert!(audit.status.success(), "{audit:?}");
    }

    /// SIGKILL.
    pub fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }

    /// SIGTERM, and the wait for its end. The runtime must have another thread to close connections on.
    pub fn stop(&mut self) -> ExitStatus {
        kill_process(Pid::from_child(&self.process), Signal::TERM).unwrap();
        self.process.wait().unwrap()
    }

    /// Kills it if it runs, and starts it on the same folder and a new port, with [`Self::options`].
    pub fn restart(&mut self) {
        self.kill();
        (self.process, self.address, self.http_address) = spawn(&self.options, self.folder.path());
        self.channel = connect(&self.address);
    }

    /// Kills it, and starts it again when this much simulated time has passed.
    pub async fn restart_after(&mut self, seconds: i64) {
        self.options.clock = Some(self.now().await + SignedDuration::from_secs(seconds));
        self.restart();
    }

    pub fn channel(&self) -> Channel {
        self.channel.clone()
    }

    clients! {
        admin: admin_service_client::AdminServiceClient<Channel>,
        bounds: bounds_service_client::BoundsServiceClient<Channel>,
        events: event_service_client::EventServiceClient<Channel>,
        history: history_service_client::HistoryServiceClient<Channel>,
        margins: margin_service_client::MarginServiceClient<Channel>,
        market_data: market_data_service_client::MarketDataServiceClient<Channel>,
        overrides: override_service_client::OverrideServiceClient<Channel>,
        rates: rates_service_client::RatesServiceClient<Channel>,
        reference_data: reference_data_service_client::ReferenceDataServiceClient<Channel>,
        sessions: session_service_client::SessionServiceClient<Channel>,
        storage: storage_service_client::StorageServiceClient<Channel>,
        volatility: volatility_service_client::VolatilityServiceClient<Channel>,
    }

    /// Its status, with the hash of its state.
    pub async fn status(&self) -> GetStatusResponse {
        self.admin()
            .get_status(GetStatusRequest {
                with_state_hash: true,
            })
            .await
            .unwrap()
            .into_inner()
    }

    pub async fn now(&self) -> Timestamp {
        time_of(
            self.admin()
                .get_status(GetStatusRequest::default())
                .await
                .unwrap()
                .into_inner()
                .time,
        )
    }

    pub async fn advance_to(&self, time: Timestamp) {
        self.admin()
            .advance_clock(AdvanceClockRequest {
                time: Some(wire_time(time)),
            })
            .await
            .unwrap();
    }

    pub async fn advance(&self, seconds: i64) {
        self.advance_to(self.now().await + SignedDuration::from_secs(seconds))
            .await;
    }

    /// Opens or changes assets.
    pub async fn apply(&self, assets: Vec<AssetDefinition>) -> ApplyReferenceDataResponse {
        let request = ApplyReferenceDataRequest {
            request_id: super::new_id(),
            assets,
            ..Default::default()
        };
        self.reference_data()
            .apply_reference_data(request)
            .await
            .unwrap()
            .into_inner()
    }

    pub async fn set_calendar(&self, calendar: Calendar) {
        let request = ApplyReferenceDataRequest {
            request_id: super::new_id(),
            calendar: Some(calendar),
            ..Default::default()
        };
        self.reference_data()
            .apply_reference_data(request)
            .await
            .unwrap();
    }

    /// An asset's bounds, and its halt.
    pub async fn read_bounds(&self, asset: &str) -> (AssetBounds, Option<Halt>) {
        let request = GetBoundsRequest {
            subject: Some(get_bounds_request::Subject::Asset(asset.to_owned())),
        };
        let answer = self
            .bounds()
            .get_bounds(request)
            .await
            .unwrap()
            .into_inner();
        (answer.bounds.unwrap(), answer.halt)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the server's log:\n{}", self.log());
        }
    }
}

fn spawn(options: &Options, folder: &Path) -> (Child, String, Option<String>) {
    let log = std::fs::File::options()
        .create(true)
        .append(true)
        .open(folder.join("log"))
        .unwrap();
    let mut command = Command::new(CLEARING);
    command
        .args(["serve", "--listen", &options.listen, "--data-dir"])
        .arg(folder.join("data"))
        .args(&options.arguments);
    command.args(
        options
            .clock
            .map(|time| format!("--simulated-clock={time}")),
    );
    options.preload(&mut command, folder);
    let mut process = command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(log)
        .spawn()
        .unwrap();

    let mut line = String::new();
    BufReader::new(process.stdout.as_mut().unwrap())
        .read_line(&mut line)
        .unwrap();
    let Some(addresses) = line.trim_end().strip_prefix("listening on ") else {
        let _ = (process.kill(), process.wait());
        panic!(
            "the server did not start:\n{}",
            std::fs::read_to_string(folder.join("log")).unwrap()
        );
    };
    let mut addresses = addresses.split(", http on ").map(str::to_owned);
    (process, addresses.next().unwrap(), addresses.next())
}

fn connect(address: &str) -> Channel {
    Channel::from_shared(format!("http://{address}"))
        .unwrap()
        .connect_lazy()
}
