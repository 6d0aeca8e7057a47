//! The `[cluster]` settings, and their check before any port opens.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use http::uri::Authority;
use serde::Deserialize;

use super::credentials::{Login, TlsFiles};
use crate::market::Fault;

const LEASE_SECONDS: RangeInclusive<u32> = 1..=60;
/// The log can reach sixteen times its retention, which at the top of this range is etcd's default quota.
const RETAINED_LOG_MIB: RangeInclusive<u32> = 1..=128;
const FOUNDING_REPLICAS: RangeInclusive<u32> = 1..=16;
const QUOTA_MIB: RangeInclusive<u32> = 1..=1 << 20;
const MAX_ENDPOINTS: usize = 16;

/// How a server joins a cluster. With no endpoints it runs alone.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ClusterSettings {
    /// The URLs of etcd's members.
    etcd_endpoints: Vec<String>,
    /// The authorities that sign etcd's certificates.
    etcd_ca_file: Option<PathBuf>,
    etcd_certificate_file: Option<PathBuf>,
    etcd_key_file: Option<PathBuf>,
    etcd_user: Option<String>,
    etcd_password_file: Option<PathBuf>,
    /// What the cluster's keys start with.
    prefix: String,
    /// The host and port at which clients and peers reach this replica, if not where it listens.
    advertise_address: Option<String>,
    /// The authorities that sign the other replicas' certificates.
    peer_ca_file: Option<PathBuf>,
    peer_certificate_file: Option<PathBuf>,
    peer_key_file: Option<PathBuf>,
    /// How long a silent leader keeps the lead, and a replica that is out of touch serves reads.
    lease_seconds: u32,
    /// How much of the log etcd keeps at the least.
    retained_log_mib: u32,
    /// Whether to compact etcd, all of it, after a trim.
    compact_etcd: bool,
    /// Whether this replica's journal may start the cluster's log.
    seed: bool,
    /// How many replicas must have said what they hold before the log is started.
    founding_replicas: Option<u32>,
    /// etcd's quota, for releases that do not tell it.
    etcd_quota_mib: u32,
}

impl Default for ClusterSettings {
    fn default() -> Self {
        Self {
            etcd_endpoints: Vec::new(),
            etcd_ca_file: None,
            etcd_certificate_file: None,
            etcd_key_file: None,
            etcd_user: None,
            etcd_password_file: None,
            prefix: "/clearing".to_owned(),
            advertise_address: None,
            peer_ca_file: None,
            peer_certificate_file: None,
            peer_key_file: None,
            lease_seconds: 2,
            retained_log_mib: 32,
            compact_etcd: true,
            seed: false,
            founding_replicas: None,
            etcd_quota_mib: 2_048,
        }
    }
}

/// Settings that have been checked, as have the files that they name.
pub(crate) struct ClusterPlan {
    pub(super) etcd_addresses: Vec<String>,
    pub(super) etcd_tls: Option<TlsFiles>,
    pub(super) etcd_login: Option<Login>,
    pub(super) prefix: String,
    pub(super) advertise_address: Option<String>,
    pub(super) peer_tls: Option<TlsFiles>,
    pub(super) lease_time: Duration,
    pub(super) retained_bytes: u64,
    pub(super) compact_etcd: bool,
    pub(super) seed: bool,
    pub(super) founding_replicas: Option<usize>,
    pub(super) etcd_quota_bytes: u64,
}

impl ClusterSettings {
    /// Checks the settings of a server that will listen on `listen`. A single server has no plan.
    pub(crate) fn check(
        &self,
        listen: SocketAddr,
        serves_tls: bool,
    ) -> Result<Option<ClusterPlan>, Fault> {
        if *self == Self::default() {
            return Ok(None);
        }
        self.plan(listen, serves_tls)
            .map(Some)
            .map_err(|fault| fault.under("cluster"))
    }

    fn plan(&self, listen: SocketAddr, serves_tls: bool) -> Result<ClusterPlan, Fault> {
        // Running alone by a slip would make a second leader.
        if self.etcd_endpoints.is_empty() {
            return Err(needed(
                "etcd_endpoints",
                "any other cluster setting is given",
            ));
        }
        Fault::check_limit("etcd_endpoints", self.etcd_endpoints.len(), MAX_ENDPOINTS)?;
        if self.prefix.trim_matches('/').is_empty() {
            return Err(Fault::invalid(
                "prefix",
                &self.prefix,
                "must name the cluster, as /clearing does",
            ));
        }
        let etcd_tls = client_tls(
            "etcd",
            &self.etcd_ca_file,
            &self.etcd_certificate_file,
            &self.etcd_key_file,
        )?;
        let peer_tls = client_tls(
            "peer",
            &self.peer_ca_file,
            &self.peer_certificate_file,
            &self.peer_key_file,
        )?;
        if serves_tls && peer_tls.is_none() {
            return Err(needed(
                "peer_ca_file",
                "the server uses TLS, so that replicas can catch up from each other",
            ));
        }
        let addresses = self
            .etcd_endpoints
            .iter()
            .map(|url| etcd_address(url, etcd_tls.is_some()));
        Ok(ClusterPlan {
            etcd_addresses: addresses.collect::<Result<_, _>>()?,
            etcd_tls,
            etcd_login: self.login()?,
            prefix: self.prefix.clone(),
            advertise_address: self.address(listen)?,
            peer_tls,
            lease_time: Duration::from_secs(within(
                "lease_seconds",
                self.lease_seconds,
                LEASE_SECONDS,
            )?),
            retained_bytes: within("retained_log_mib", self.retained_log_mib, RETAINED_LOG_MIB)?
                << 20,
            compact_etcd: self.compact_etcd,
            seed: self.seed,
            founding_replicas: self
                .founding_replicas
                .map(|count| within("founding_replicas", count, FOUNDING_REPLICAS))
                .transpose()?
                .map(|count| count as usize),
            etcd_quota_bytes: within("etcd_quota_mib", self.etcd_quota_mib, QUOTA_MIB)? << 20,
        })
    }

    fn login(&self) -> Result<Option<Login>, Fault> {
        match (&self.etcd_user, &self.etcd_password_file) {
            (None, None) => Ok(None),
            (Some(_), None) => Err(needed("etcd_password_file", "etcd_user is given")),
            (None, Some(_)) => Err(needed("etcd_user", "etcd_password_file is given")),
            (Some(user), Some(path)) => {
                let login = Login {
                    user: user.clone(),
                    password_file: path.clone(),
                };
                login.password().map(|_| Some(login))
            }
        }
    }

    fn address(&self, listen: SocketAddr) -> Result<Option<String>, Fault> {
        match &self.advertise_address {
            None if listen.ip().is_unspecified() => Err(needed(
                "advertise_address",
                "the server listens on every interface",
            )),
            Some(address) if !is_host_and_port(address) => Err(Fault::invalid(
                "advertise_address",
                address,
                "must be HOST:PORT",
            )),
            address => Ok(address.clone()),
        }
    }
}

fn needed(field: &str, when: &str) -> Fault {
    Fault::invalid(field, "", format!("is required when {when}"))
}

fn within(field: &str, value: u32, range: RangeInclusive<u32>) -> Result<u64, Fault> {
    let rule = format!("must be from {} to {}", range.start(), range.end());
    range
        .contains(&value)
        .then_some(value.into())
        .ok_or_else(|| Fault::invalid(field, value, rule))
}

/// The TLS for calls to `whom`, from the three settings that start with that word.
fn client_tls(
    whom: &'static str,
    authorities: &Option<PathBuf>,
    certificate: &Option<PathBuf>,
    key: &Option<PathBuf>,
) -> Result<Option<TlsFiles>, Fault> {
    let lacking = |absent, given| {
        needed(
            &format!("{whom}_{absent}_file"),
            &format!("{whom}_{given}_file is given"),
        )
    };
    let identity = match (certificate, key) {
        (Some(_), None) => return Err(lacking("key", "certificate")),
        (None, Some(_)) => return Err(lacking("certificate", "key")),
        (Some(_), Some(_)) if authorities.is_none() => return Err(lacking("ca", "certificate")),
        _ => certificate.clone().zip(key.clone()),
    };
    let files = authorities.clone().map(|authorities| TlsFiles {
        whom,
        authorities,
        identity,
    });
    files.as_ref().map(TlsFiles::load).transpose()?;
    Ok(files)
}

fn etcd_address(url: &str, has_tls: bool) -> Result<String, Fault> {
    let fault = |rule: &str| Err(Fault::invalid("etcd_endpoints", url, rule));
    let parts = url.trim_end_matches('/').split_once("://");
    match (
        parts.filter(|(_, address)| is_host_and_port(address)),
        has_tls,
    ) {
        (Some(("http", address)), false) | (Some(("https", address)), true) => {
            Ok(address.to_owned())
        }
        (Some(("http", _)), true) => fault("must start with https://, since etcd_ca_file is given"),
        (Some(("https", _)), false) => {
            Err(needed("etcd_ca_file", "an endpoint starts with https://"))
        }
        _ => fault("must be http://HOST:PORT or https://HOST:PORT"),
    }
}

fn is_host_and_port(address: &str) -> bool {
    let is_whole = |parsed: Authority| parsed.port().is_some() && !parsed.host().is_empty();
    address.parse().is_ok_and(is_whole) && !address.contains('@')
}

#[cfg(test)]
mod tests {
    use super::*;

    const ENDPOINT: &str = "etcd_endpoints = ['http://127.0.0.1:2379']\n";

    fn check(text: &str, listen: &str, serves_tls: bool) -> Result<bool, String> {
        let settings: ClusterSettings = toml::from_str(text).unwrap();
        let plan = settings.check(listen.parse().unwrap(), serves_tls);
        plan.map(|plan| plan.is_some())
            .map_err(|fault| fault.to_string())
    }

    #[test]
    fn endpoints_alone_make_a_replica_and_nothing_makes_a_single_server() {
        assert_eq!(check(ENDPOINT, "127.0.0.1:0", false), Ok(true));
        assert_eq!(check("", "0.0.0.0:50051", true), Ok(false));
    }

    #[test]
    fn each_refusal_names_its_setting() {
        let alone = [
            ("seed = true", "cluster.etcd_endpoints is required"),
            (
                "etcd_endpoints = ['127.0.0.1:2379']",
                "cluster.etcd_endpoints = 127.0.0.1:2379: must be http",
            ),
            (
                "etcd_endpoints = ['https://127.0.0.1:2379']",
                "cluster.etcd_ca_file is required",
            ),
        ];
        let beside_an_endpoint = [
            (
                "lease_seconds = 0",
                "cluster.lease_seconds = 0: must be from 1 to 60",
            ),
            (
                "retained_log_mib = 129",
                "cluster.retained_log_mib = 129: must be from 1 to 128",
            ),
            ("prefix = '/'", "cluster.prefix = /: must name"),
            (
                "advertise_address = 'host'",
                "cluster.advertise_address = host: must be HOST:PORT",
            ),
            (
                "etcd_user = 'clearing'",
                "cluster.etcd_password_file is required",
            ),
            (
                "peer_key_file = 'key.pem'",
                "cluster.peer_certificate_file is required",
            ),
            (
                "etcd_ca_file = 'Cargo.toml'",
                "cluster.etcd_ca_file = Cargo.toml: must hold a certificate",
            ),
            (
                "peer_ca_file = 'absent.pem'",
                "cluster.peer_ca_file = absent.pem: cannot be read",
            ),
        ];
        let alone = alone.map(|(text, start)| (text.to_owned(), start));
        let beside = beside_an_endpoint.map(|(text, start)| (format!("{ENDPOINT}{text}"), start));
        for (text, start) in alone.into_iter().chain(beside) {
            let refusal = check(&text, "127.0.0.1:0", false).unwrap_err();
            assert!(refusal.starts_with(start), "{text}: {refusal}");
        }
    }

    #[test]
    fn a_replica_must_be_reachable_by_its_peers() {
        assert!(
            check(ENDPOINT, "0.0.0.0:1", false)
                .unwrap_err()
                .starts_with("cluster.advertise_address")
        );
        assert!(
            check(ENDPOINT, "127.0.0.1:1", true)
                .unwrap_err()
                .starts_with("cluster.peer_ca_file")
        );
    }
}
