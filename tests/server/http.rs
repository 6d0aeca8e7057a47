//! HTTP over TLS, and reading the metrics.

use std::io::{Read, Write};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::pki::{Authority, Issued};
use crate::support::Server;
pub use crate::support::http::{Page, connect, exchange, get};

pub fn connect_tls(
    server: &Server,
    authority: &Authority,
    identity: Option<&Issued>,
) -> impl Read + Write + use<> {
    let certificate = |pem: &str| CertificateDer::from_pem_slice(pem.as_bytes()).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(certificate(&authority.pem())).unwrap();
    #[allow(deprecated, reason = "ring is the only provider in the build")]
    let builder = ClientConfig::builder().with_root_certificates(roots);
    let config = match identity {
        None => builder.with_no_client_auth(),
        Some(issued) => {
            let key = PrivateKeyDer::from_pem_slice(issued.key.as_bytes()).unwrap();
            builder
                .with_client_auth_cert(vec![certificate(&issued.certificate)], key)
                .unwrap()
        }
    };
    StreamOwned::new(
        ClientConnection::new(config.into(), "localhost".try_into().unwrap()).unwrap(),
        connect(server),
    )
}

/// The value of one series, such as `clearing_assets{state="halted"}`.
pub fn metric(text: &str, series: &str) -> Option<f64> {
    text.lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}
