//! The `[log]` and `[telemetry]` sections of the settings.

use std::path::PathBuf;

use jiff::SignedDuration;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::Deserialize;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};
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

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TelemetrySettings {
    /// Whether anything is measured, for `/metrics` and for the collector.
    pub(super) metrics: bool,
    /// A collector that takes OTLP over gRPC.
    otlp_endpoint: Option<String>,
    /// The authorities that an `https` collector's certificate must come from.
    otlp_ca_file: Option<PathBuf>,
    pub(crate) export_interval: SignedDuration,
    /// The share of commands that are traced when their caller sends no trace context.
    pub(super) trace_ratio: f64,
}

impl Default for TelemetrySettings {
    fn default() -> Self {
        Self {
            metrics: true,
            otlp_endpoint: None,
            otlp_ca_file: None,
            export_interval: SignedDuration::from_secs(10),
            trace_ratio: 1.0,
        }
    }
}

impl TelemetrySettings {
    pub(crate) fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        if !(0.0..=1.0).contains(&self.trace_ratio) {
            faults.add(Fault::invalid(
                "trace_ratio",
                self.trace_ratio,
                "must be from 0 to 1",
            ));
        }
        faults.keep(self.collector());
        faults.check()
    }

    pub(super) fn collector(&self) -> Result<Option<Endpoint>, Fault> {
        let Some(address) = &self.otlp_endpoint else {
            return Ok(None);
        };
        let refuse = |rule| Fault::invalid("otlp_endpoint", address, rule);
        let misshapen = || refuse("must be like http://HOST:4317 or https://HOST:4317");
        let endpoint = Endpoint::from_shared(address.clone()).map_err(|_| misshapen())?;
        match (endpoint.uri().scheme_str(), &self.otlp_ca_file) {
            (Some("http"), None) => Ok(Some(endpoint)),
            (Some("http"), Some(_)) => Err(refuse(
                "must start with https://, since telemetry.otlp_ca_file is set",
            )),
            (Some("https"), None) => Err(refuse("needs telemetry.otlp_ca_file")),
            (Some("https"), Some(path)) => {
                let refuse = |rule| Fault::invalid("otlp_ca_file", path.display(), rule);
                let pem = std::fs::read(path)
                    .map_err(|error| refuse(format!("cannot be read: {error}")))?;
                CertificateDer::from_pem_slice(&pem)
                    .map_err(|_| refuse("must hold one or more certificates in PEM".to_owned()))?;
                let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem));
                endpoint
                    .tls_config(tls)
                    .map(Some)
                    .map_err(|error| refuse(format!("cannot be used: {error}")))
            }
            _ => Err(misshapen()),
        }
    }
}
