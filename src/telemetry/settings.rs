//! The `[log]` and `[telemetry]` sections of the settings.

use std::path::{Path, PathBuf};

use jiff::SignedDuration;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::Deserialize;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use tracing::level_filters::LevelFilter;

use crate::market::{Fault, Faults};

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LogSettings {
    pub(super) level: LogLevel,
    pub(super) format: LogFormat,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum LogLevel {
    Off,
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

impl From<LogLevel> for LevelFilter {
    fn from(level: LogLevel) -> Self {
        match level {
            LogLevel::Off => Self::OFF,
            LogLevel::Error => Self::ERROR,
            LogLevel::Warn => Self::WARN,
            LogLevel::Info => Self::INFO,
            LogLevel::Debug => Self::DEBUG,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum LogFormat {
    #[default]
    Text,
    Json,
}

/// What is left unset is taken from OpenTelemetry's standard variables.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TelemetrySettings {
    /// Whether anything is measured, for `/metrics` and for the collector.
    pub(super) metrics: bool,
    /// A collector that takes OTLP over gRPC.
    pub(super) otlp_endpoint: Option<String>,
    /// The authorities that an `https` collector's certificate must come from.
    pub(super) otlp_ca_file: Option<PathBuf>,
    pub(crate) export_interval: Option<SignedDuration>,
    /// The share of commands that are traced when their caller sends no trace context.
    pub(super) trace_ratio: Option<f64>,
}

impl Default for TelemetrySettings {
    fn default() -> Self {
        Self {
            metrics: true,
            otlp_endpoint: None,
            otlp_ca_file: None,
            export_interval: None,
            trace_ratio: None,
        }
    }
}

impl TelemetrySettings {
    pub(crate) fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        if let Some(ratio) = self
            .trace_ratio
            .filter(|ratio| !(0.0..=1.0).contains(ratio))
        {
            faults.add(Fault::invalid("trace_ratio", ratio, "must be from 0 to 1"));
        }
        if let Some(address) = &self.otlp_endpoint {
            faults.keep(collector(address, self.otlp_ca_file.as_deref(), None));
        }
        faults.check()
    }
}

pub(super) fn collector(
    address: &str,
    ca_file: Option<&Path>,
    identity: Option<Identity>,
) -> Result<Endpoint, Fault> {
    let refuse = |rule| Fault::invalid("otlp_endpoint", address, rule);
    let misshapen = || refuse("must be like http://HOST:4317 or https://HOST:4317");
    let endpoint = Endpoint::from_shared(address.to_owned()).map_err(|_| misshapen())?;
    match (endpoint.uri().scheme_str(), ca_file) {
        (Some("http"), None) => Ok(endpoint),
        (Some("http"), Some(_)) => Err(refuse(
            "must start with https://, since telemetry.otlp_ca_file is set",
        )),
        (Some("https"), None) => Err(refuse("needs telemetry.otlp_ca_file")),
        (Some("https"), Some(path)) => {
            let refuse = |rule| Fault::invalid("otlp_ca_file", path.display(), rule);
            let pem =
                std::fs::read(path).map_err(|error| refuse(format!("cannot be read: {error}")))?;
            CertificateDer::from_pem_slice(&pem)
                .map_err(|_| refuse("must hold one or more certificates in PEM".to_owned()))?;
            let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem));
            endpoint
                .tls_config(identity.into_iter().fold(tls, ClientTlsConfig::identity))
                .map_err(|error| refuse(format!("cannot be used: {error}")))
        }
        _ => Err(misshapen()),
    }
}
