//! The certificates and callers in force, kept in step with their files.
//!
//! The files are polled, which also sees a mounted secret being swapped. One that
//! is wrong changes nothing: what was in force stays, and the log and a metric say so.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use sha2::{Digest, Sha256};
use tokio::task::spawn_blocking;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::Settings;
use super::listener::Protocol;
use super::settings::TlsSettings;
use super::tls::Acceptors;
use crate::api::access::{Access, Callers};
use crate::telemetry::metrics;

const LOOK_PERIOD: Duration = Duration::from_millis(400);

pub(super) struct Security {
    tls: Option<(TlsSettings, ArcSwap<Acceptors>)>,
    access: Option<(PathBuf, Arc<Access>)>,
    /// Of the files as they were before the first load.
    first_fingerprint: Fingerprint,
}

type Fingerprint = [u8; 32];

impl Security {
    pub(super) fn load(settings: &Settings) -> Result<Self, String> {
        let callers_file = settings.access.as_ref().map(|access| &access.callers_file);
        let first_fingerprint = fingerprint(settings.tls.as_ref(), callers_file);
        let tls = settings.tls.as_ref().map(|tls| {
            Acceptors::load(tls).map(|acceptors| (tls.clone(), ArcSwap::from_pointee(acceptors)))
        });
        let access = callers_file.map(|path| {
            read_callers(path).map(|callers| (path.clone(), Arc::new(Access::new(callers))))
        });
        Ok(Self {
            tls: tls.transpose()?,
            access: access.transpose()?,
            first_fingerprint,
        })
    }

    pub(super) fn acceptor(&self, protocol: Protocol) -> Option<TlsAcceptor> {
        self.tls
            .as_ref()
            .map(|(_, acceptors)| acceptors.load().get(protocol))
    }

    pub(super) fn access(&self) -> Option<Arc<Access>> {
        self.access.as_ref().map(|(_, access)| Arc::clone(access))
    }

    pub(super) async fn keep_current(self: Arc<Self>, closing: CancellationToken) {
        if self.tls.is_none() && self.access.is_none() {
            return;
        }

        let (mut loaded, mut last) = (self.first_fingerprint, self.first_fingerprint);
        while closing
            .run_until_cancelled(tokio::time::sleep(LOOK_PERIOD))
            .await
            .is_some()
        {
            if let Some((_, access)) = &self.access {
                metrics::record_expiring_callers(access.expiring_count());
            }
            let security = Arc::clone(&self);
            let Ok(now) = spawn_blocking(move || security.fingerprint()).await else {
                return;
            };
            // A file is left until it has stood still, since half of one could shut out every caller.
            if now == last && now != loaded {
                let security = Arc::clone(&self);
                let _ = spawn_blocking(move || security.reload()).await;
                loaded = now;
            }
            last = now;
        }
    }

    fn fingerprint(&self) -> Fingerprint {
        fingerprint(
            self.tls.as_ref().map(|(tls, _)| tls),
            self.access.as_ref().map(|(path, _)| path),
        )
    }

    fn reload(&self) {
        // Each part stands alone, so that a bad certificate cannot hold up a revocation.
        let tls = self
            .tls
            .iter()
            .map(|(tls, acceptors)| Acceptors::load(tls).map(|new| acceptors.store(new.into())));
        let callers = self
            .access
            .iter()
            .map(|(path, access)| read_callers(path).map(|new| access.replace(new)));
        let causes: Vec<_> = tls.chain(callers).filter_map(Result::err).collect();
        metrics::record_credentials_stale(!causes.is_empty());
        if causes.is_empty() {
            tracing::info!("reloaded the credentials");
        } else {
            tracing::error!(
                cause = causes.join("; "),
                "a changed file was refused; its last good version stays in force"
            );
        }
    }
}

fn read_callers(path: &Path) -> Result<Callers, String> {
    let text = fs::read_to_string(path).map_err(|error| format!("cannot be read: {error}"));
    text.and_then(|text| Callers::parse(&text))
        .map_err(|cause| format!("access.callers_file = {}: {cause}", path.display()))
}

fn fingerprint(tls: Option<&TlsSettings>, callers_file: Option<&PathBuf>) -> Fingerprint {
    let tls_files = tls.into_iter().flat_map(|tls| {
        [&tls.certificate_file, &tls.key_file]
            .into_iter()
            .chain(&tls.client_ca_file)
    });
    let contents = tls_files
        .chain(callers_file)
        .map(|path| fs::read(path).unwrap_or_else(|error| error.to_string().into_bytes()));
    contents
        .fold(Sha256::new(), |hash, bytes| {
            hash.chain_update(bytes).chain_update([0])
        })
        .finalize()
        .into()
}
