//! Where a signal is sent: by the settings, and else by OpenTelemetry's standard variables.
//!
//! A platform may set those for every program that it runs, so one that cannot be followed is
//! logged, and does not keep the server from starting.

use std::path::PathBuf;
use std::time::Duration;

use tonic::transport::{Endpoint, Identity};

use super::settings::{TelemetrySettings, collector};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(10);
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy)]
pub(super) enum Signal {
    Traces,
    Metrics,
}

pub(super) struct Export {
    pub(super) endpoint: Endpoint,
    pub(super) interval: Duration,
    pub(super) timeout: Duration,
}

/// A variable's name and value.
type Variable = (String, String);

impl Export {
    /// Nothing if the signal is not to be sent; an error says why it cannot be.
    pub(super) fn plan(
        signal: Signal,
        settings: &TelemetrySettings,
        environment: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, String> {
        let (word, interval_name) = match signal {
            Signal::Traces => ("TRACES", "BSP_SCHEDULE_DELAY"),
            Signal::Metrics => ("METRICS", "METRIC_EXPORT_INTERVAL"),
        };
        let variable = |name: &str| {
            let name = format!("OTEL_{name}");
            let value = environment(&name).filter(|value| !value.is_empty())?;
            Some((name, value))
        };
        let otlp = |name: &str| {
            variable(&format!("EXPORTER_OTLP_{word}_{name}"))
                .or_else(|| variable(&format!("EXPORTER_OTLP_{name}")))
        };
        let exporter = variable(&format!("{word}_EXPORTER"));
        let (address, ca_file) = match (&settings.otlp_endpoint, otlp("ENDPOINT")) {
            _ if is(&variable("SDK_DISABLED"), "true") || is(&exporter, "none") => return Ok(None),
            (None, None) => return Ok(None),
            (Some(address), _) => (address.clone(), settings.otlp_ca_file.clone()),
            (None, Some((_, address))) => {
                require(exporter, "otlp")?;
                require(otlp("PROTOCOL"), "grpc")?;
                let given = otlp("CERTIFICATE").map(|(_, path)| PathBuf::from(path));
                let ca_file = settings.otlp_ca_file.clone().or(given);
                let is_secure = address.starts_with("https:");
                (address, ca_file.filter(|_| is_secure))
            }
        };
        require(otlp("COMPRESSION"), "none")?;
        let identity = match otlp("CLIENT_CERTIFICATE").zip(otlp("CLIENT_KEY")) {
            Some((certificate, key)) => Some(Identity::from_pem(read(certificate)?, read(key)?)),
            None => None,
        };
        let interval = match settings.export_interval {
            Some(interval) => interval.unsigned_abs(),
            None => variable(interval_name).map_or(Ok(DEFAULT_INTERVAL), milliseconds)?,
        };
        let timeout = otlp("TIMEOUT").map_or(Ok(DEFAULT_TIMEOUT), milliseconds)?;
        let endpoint = collector(&address, ca_file.as_deref(), identity);
        let endpoint = endpoint.map_err(|fault| fault.to_string())?;
        Ok(Some(Self {
            endpoint: endpoint.connect_timeout(timeout).timeout(timeout),
            interval,
            timeout,
        }))
    }
}

fn is(variable: &Option<Variable>, word: &str) -> bool {
    variable
        .as_ref()
        .is_some_and(|(_, value)| value.eq_ignore_ascii_case(word))
}

fn require(variable: Option<Variable>, word: &str) -> Result<(), String> {
    match &variable {
        Some((name, value)) if !is(&variable, word) => {
            Err(format!("{name}={value}: only {word} is supported"))
        }
        _ => Ok(()),
    }
}

fn read((name, path): Variable) -> Result<Vec<u8>, String> {
    std::fs::read(&path).map_err(|error| format!("{name}={path}: cannot be read: {error}"))
}

fn milliseconds((name, value): Variable) -> Result<Duration, String> {
    let count = value.parse::<std::num::NonZeroU32>();
    count
        .map(|count| Duration::from_millis(count.get().into()))
        .map_err(|_| format!("{name}={value}: must be a positive number of milliseconds"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ENDPOINT: (&str, &str) = ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://all.test:4317");

    /// The host and the interval of traces and of metrics.
    fn plan(settings: &TelemetrySettings, variables: &[(&str, &str)]) -> [String; 2] {
        let environment = |name: &str| {
            let found = variables.iter().find(|(known, _)| *known == name);
            found.map(|(_, value)| (*value).to_owned())
        };
        [Signal::Traces, Signal::Metrics].map(|signal| {
            match Export::plan(signal, settings, environment) {
                Ok(Some(to)) => format!("{} {:?}", to.endpoint.uri().host().unwrap(), to.interval),
                Ok(None) => "off".to_owned(),
                Err(cause) => cause,
            }
        })
    }

    #[test]
    fn a_setting_beats_a_signals_variable_which_beats_the_general_one() {
        let mut settings = TelemetrySettings::default();
        let variables = [
            ENDPOINT,
            ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "http://traces.test"),
            ("OTEL_METRIC_EXPORT_INTERVAL", "500"),
        ];
        assert_eq!(plan(&settings, &[]), ["off", "off"]);
        assert_eq!(
            plan(&settings, &variables),
            ["traces.test 10s", "all.test 500ms"]
        );
        settings.otlp_endpoint = Some("http://set.test".to_owned());
        settings.export_interval = Some(jiff::SignedDuration::from_secs(1));
        assert_eq!(plan(&settings, &variables), ["set.test 1s", "set.test 1s"]);
    }

    #[test]
    fn a_signal_is_turned_off_or_says_why_it_cannot_be_sent() {
        let with = |variable| plan(&TelemetrySettings::default(), &[ENDPOINT, variable]);
        assert_eq!(with(("OTEL_SDK_DISABLED", "TRUE")), ["off", "off"]);
        assert_eq!(
            with(("OTEL_TRACES_EXPORTER", "none")),
            ["off", "all.test 10s"]
        );
        assert_eq!(
            with(("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"))[0],
            "OTEL_EXPORTER_OTLP_PROTOCOL=http/json: only grpc is supported"
        );
    }
}
