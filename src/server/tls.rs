//! TLS for both listeners, from PEM files.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig, ServerConnection};
use tokio_rustls::TlsAcceptor;

use super::listener::Protocol;
use super::settings::TlsSettings;

/// What a handshake needs, as the files were at one moment.
pub(super) struct Acceptors {
    grpc: TlsAcceptor,
    http: TlsAcceptor,
}

impl Acceptors {
    pub(super) fn load(settings: &TlsSettings) -> Result<Self, String> {
        Ok(Self {
            grpc: acceptor(settings, Protocol::Grpc)?,
            http: acceptor(settings, Protocol::Http)?,
        })
    }

    pub(super) fn get(&self, protocol: Protocol) -> TlsAcceptor {
        match protocol {
            Protocol::Grpc => self.grpc.clone(),
            Protocol::Http => self.http.clone(),
        }
    }
}

fn acceptor(settings: &TlsSettings, protocol: Protocol) -> Result<TlsAcceptor, String> {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, which the manual states"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = match &settings.client_ca_file {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(path) => {
            let refuse = |cause: &dyn ToString| refusal("client_ca_file", path, cause);
            let mut authorities = RootCertStore::empty();
            for certificate in read_certificates("client_ca_file", path)? {
                authorities
                    .add(certificate)
                    .map_err(|error| refuse(&error))?;
            }
            let builder = WebPkiClientVerifier::builder_with_provider(
                authorities.into(),
                Arc::clone(&provider),
            );
            // A kubelet's probes carry no certificate, so over HTTP the requirement is checked for each page.
            let is_required = settings.require_client_certificate && protocol == Protocol::Grpc;
            if is_required {
                builder
            } else {
                builder.allow_unauthenticated()
            }
            .build()
            .map_err(|error| refuse(&error))?
        }
    };
    let chain = read_certificates("certificate_file", &settings.certificate_file)?;
    let refuse_key = |cause: String| refusal("key_file", &settings.key_file, &cause);
    // The parser's own message may quote a line of the key.
    let key = PrivateKeyDer::from_pem_slice(&read("key_file", &settings.key_file)?)
        .map_err(|_| refuse_key("must hold an unencrypted private key in PEM".to_owned()))?;
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| {
            builder
                .with_client_cert_verifier(verifier)
                .with_single_cert(chain, key)
        })
        .map_err(|error| {
            refuse_key(format!(
                "must be the key of the first certificate in tls.certificate_file ({error})"
            ))
        })?;
    config.alpn_protocols = match protocol {
        Protocol::Grpc => vec![b"h2".to_vec()],
        Protocol::Http => vec![b"h2".to_vec(), b"http/1.1".to_vec()],
    };
    Ok(Arc::new(config).into())
}

fn read_certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let certificates =
        CertificateDer::pem_slice_iter(&read(key, path)?).collect::<Result<Vec<_>, _>>();
    certificates
        .ok()
        .filter(|all| !all.is_empty())
        .ok_or_else(|| refusal(key, path, &"must hold one or more certificates in PEM"))
}

fn read(key: &str, path: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| refusal(key, path, &format!("cannot be read: {error}")))
}

fn refusal(key: &str, path: &Path, cause: &dyn ToString) -> String {
    format!("tls.{key} = {}: {}", path.display(), cause.to_string())
}

/// The DNS and URI names of the client's certificate, if it showed one.
pub(super) fn certificate_names(connection: &ServerConnection) -> Option<Arc<[String]>> {
    let certificate =
        webpki::EndEntityCert::try_from(connection.peer_certificates()?.first()?).ok()?;
    Some(
        certificate
            .valid_dns_names()
            .chain(certificate.valid_uri_names())
            .map(str::to_owned)
            .collect(),
    )
}
