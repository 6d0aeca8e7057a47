//! Everything that an operator can set, and the checks that run before a port opens.

mod sources;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Deserializer, de};

pub(crate) use self::sources::{Assignment, read};
use crate::cluster::{ClusterPlan, ClusterSettings};
use crate::engine::EngineSettings;
use crate::engine::VolatilitySettings;
use crate::market::{Fault, Faults};
use crate::store::StoreOptions;
use crate::telemetry::{LogSettings, TelemetrySettings};

/// A server's settings. Each field is a key or a section of the settings file.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// Where gRPC is served.
    #[serde(deserialize_with = "address")]
    pub(crate) listen: SocketAddr,
    /// Where the console, the metrics and the probes are served, if anywhere.
    #[serde(deserialize_with = "address")]
    pub(crate) http: Option<SocketAddr>,
    pub(crate) data_dir: PathBuf,
    /// Where a simulated clock starts; absent for the real clock.
    pub(crate) simulated_clock: Option<Timestamp>,
    /// Waives TLS and access control on addresses other than loopback.
    pub(crate) allow_insecure: bool,
    /// How long calls may take to finish once the server is told to stop.
    pub(crate) stop_timeout: SignedDuration,
    pub(crate) tls: Option<TlsSettings>,
    pub(crate) access: Option<AccessSettings>,
    pub(crate) clock: ClockSettings,
    pub(crate) limits: Limits,
    pub(crate) engine: EngineLimits,
    pub(crate) volatility: VolatilitySettings,
    pub(crate) storage: StoreOptions,
    pub(crate) cluster: ClusterSettings,
    pub(crate) log: LogSettings,
    pub(crate) telemetry: TelemetrySettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 50051).into(),
            http: None,
            data_dir: PathBuf::new(),
            simulated_clock: None,
            allow_insecure: false,
            stop_timeout: SignedDuration::from_secs(10),
            tls: None,
            access: None,
            clock: ClockSettings::default(),
            limits: Limits::default(),
            engine: EngineLimits::default(),
            volatility: VolatilitySettings::default(),
            storage: StoreOptions::default(),
            cluster: ClusterSettings::default(),
            log: LogSettings::default(),
            telemetry: TelemetrySettings::default(),
        }
    }
}

/// The PEM files that turn TLS on, for both listeners.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TlsSettings {
    pub(super) certificate_file: PathBuf,
    pub(super) key_file: PathBuf,
    /// The authorities whose client certificates are accepted.
    pub(super) client_ca_file: Option<PathBuf>,
    #[serde(default)]
    pub(super) require_client_certificate: bool,
}

/// Turns access control on.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AccessSettings {
    pub(super) callers_file: PathBuf,
}

/// How far the server trusts its clock.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ClockSettings {
    /// How far the system's clock may step, or differ from the journal or from a peer's.
    pub(super) tolerance: SignedDuration,
    pub(super) simulate_on_real_data: bool,
}

impl Default for ClockSettings {
    fn default() -> Self {
        Self {
            tolerance: SignedDuration::from_secs(2),
            simulate_on_real_data: false,
        }
    }
}

/// How much may be under way at once; more is shed.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    /// On each listener.
    pub(super) max_connections: u32,
    pub(super) max_reads: u32,
    pub(super) max_commands: u32,
    pub(super) max_streams: u32,
    /// What all requests in flight, and their unsent answers, may take.
    pub(super) max_memory_mib: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_connections: 4_096,
            max_reads: 4_096,
            max_commands: 1_024,
            max_streams: 2_048,
            max_memory_mib: 2_048,
        }
    }
}

impl Settings {
    /// Reports every setting that is wrong in itself or beside another. Files are checked as they are read.
    pub(super) fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        if self.data_dir.as_os_str().is_empty() {
            faults.add(Fault::invalid(
                "data_dir",
                "",
                "is required: give --data-dir the folder that holds the journal",
            ));
        }
        for (key, duration) in [
            ("stop_timeout", self.stop_timeout),
            ("clock.tolerance", self.clock.tolerance),
            ("storage.commit_deadline", self.storage.commit_deadline),
        ] {
            faults.keep(check_duration(key, duration));
        }
        faults.keep_under("volatility", self.volatility.check());
        faults.keep(self.check_exposure("listen", Some(self.listen)));
        faults.keep(self.check_exposure("http", self.http));
        if self.http == Some(self.listen) && self.listen.port() != 0 {
            faults.add(Fault::invalid(
                "http",
                self.listen,
                "must differ from listen",
            ));
        }
        if self
            .tls
            .as_ref()
            .is_some_and(|tls| tls.require_client_certificate && tls.client_ca_file.is_none())
        {
            faults.add(Fault::invalid(
                "tls.require_client_certificate",
                true,
                "needs tls.client_ca_file",
            ));
        }
        faults.keep(check_duration(
            "engine.max_feed_silence",
            self.engine.max_feed_silence,
        ));
        if let Some(interval) = self.telemetry.export_interval {
            faults.keep(check_duration("telemetry.export_interval", interval));
        }
        faults.keep(self.check_counts());
        faults.keep_under("storage", self.storage.check());
        faults.keep(self.cluster_plan());
        faults.keep_under("telemetry", self.telemetry.check());
        faults.check()
    }

    fn check_exposure(&self, key: &str, address: Option<SocketAddr>) -> Result<(), Fault> {
        let Some(address) = address.filter(|address| !address.ip().to_canonical().is_loopback())
        else {
            return Ok(());
        };
        let missing = match (&self.tls, &self.access) {
            _ if self.allow_insecure => return Ok(()),
            (Some(_), Some(_)) => return Ok(()),
            (None, None) => "[tls] and [access]",
            (None, Some(_)) => "[tls]",
            (Some(_), None) => "[access]",
        };
        Err(Fault::invalid(
            key,
            address,
            format!(
                "is not a loopback address, so it needs {missing} in the settings, or --allow-insecure to go without"
            ),
        ))
    }

    fn check_counts(&self) -> Result<(), Faults> {
        let counts = [
            ("limits.max_connections", self.limits.max_connections.into()),
            ("limits.max_reads", self.limits.max_reads.into()),
            ("limits.max_commands", self.limits.max_commands.into()),
            ("limits.max_streams", self.limits.max_streams.into()),
            ("limits.max_memory_mib", self.limits.max_memory_mib.into()),
            (
                "engine.max_resting_orders",
                self.engine.max_resting_orders as u64,
            ),
            ("engine.max_subscriber_lag", self.engine.max_subscriber_lag),
        ];
        let zeros = counts.into_iter().filter(|&(_, count)| count == 0);
        zeros
            .map(|(key, count)| Fault::invalid(key, count, "must be at least 1"))
            .collect::<Faults>()
            .check()
    }

    /// How to join a cluster; nothing for a single server.
    pub(super) fn cluster_plan(&self) -> Result<Option<ClusterPlan>, Fault> {
        self.cluster.check(self.listen, self.tls.is_some())
    }

    pub(super) fn engine_settings(&self) -> EngineSettings {
        EngineSettings {
            max_feed_silence: self.engine.max_feed_silence,
            max_resting_orders: self.engine.max_resting_orders,
            max_subscriber_lag: self.engine.max_subscriber_lag,
            strict: self.engine.strict,
            volatility: self.volatility.clone(),
        }
    }
}

/// The `[engine]` section: the engine's settings, but for those that have a section of their own.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct EngineLimits {
    max_feed_silence: SignedDuration,
    max_resting_orders: usize,
    max_subscriber_lag: u64,
    strict: bool,
}

impl Default for EngineLimits {
    fn default() -> Self {
        let EngineSettings {
            max_feed_silence,
            max_resting_orders,
            max_subscriber_lag,
            strict,
            volatility: _,
        } = EngineSettings::default();
        Self {
            max_feed_silence,
            max_resting_orders,
            max_subscriber_lag,
            strict,
        }
    }
}

/// No other name than `localhost` is taken, so that what is loopback never depends on DNS.
fn address<'de, D: Deserializer<'de>, T: From<SocketAddr>>(deserializer: D) -> Result<T, D::Error> {
    const RULE: &str = "must be an IP address and a port, such as 127.0.0.1:50051 or [::]:50051";
    let text = String::deserialize(deserializer).map_err(|_| de::Error::custom(RULE))?;
    let address = text
        .replacen("localhost:", "127.0.0.1:", 1)
        .parse::<SocketAddr>();
    address.map(T::from).map_err(|_| de::Error::custom(RULE))
}

fn check_duration(key: &str, duration: SignedDuration) -> Result<(), Fault> {
    if (SignedDuration::from_millis(1)..=SignedDuration::from_hours(24 * 366)).contains(&duration) {
        return Ok(());
    }
    Err(Fault::invalid(
        key,
        format!("{duration:#}"),
        "must be from a millisecond to a year",
    ))
}
