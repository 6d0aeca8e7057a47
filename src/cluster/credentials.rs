//! What a replica shows to etcd and to its peers, and whom it trusts.
//!
//! The files are read for each new connection, so a certificate or a password is renewed with no restart.

use std::path::{Path, PathBuf};
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use crate::market::Fault;

/// How long a connection, and then its handshake, may take.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// A user of etcd.
#[derive(Clone)]
pub(super) struct Login {
    pub user: String,
    pub password_file: PathBuf,
}

impl Login {
    pub fn password(&self) -> Result<String, Fault> {
        let text = read("etcd_password_file", &self.password_file)?;
        Ok(text.trim_end_matches(['\r', '\n']).to_owned())
    }
}

/// The PEM files for calls to one kind of server.
#[derive(Clone)]
pub(super) struct TlsFiles {
    /// The word that the names of their settings start with.
    pub whom: &'static str,
    pub authorities: PathBuf,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl TlsFiles {
    pub fn load(&self) -> Result<ClientTlsConfig, Fault> {
        let field = |part| format!("{}_{part}_file", self.whom);
        let authorities =
            Certificate::from_pem(read_certificates(&field("ca"), &self.authorities)?);
        let tls = ClientTlsConfig::new()
            .ca_certificate(authorities)
            .timeout(CONNECT_TIMEOUT);
        let Some((certificate, key)) = &self.identity else {
            return Ok(tls);
        };
        let certificate = read_certificates(&field("certificate"), certificate)?;
        let tls = tls.identity(Identity::from_pem(certificate, read(&field("key"), key)?));
        // Only building a connector shows whether the key fits the certificate; nothing is called.
        if Endpoint::from_static("https://localhost")
            .tls_config(tls.clone())
            .is_err()
        {
            let rule = format!("must hold the key of {}, in PEM", field("certificate"));
            return Err(Fault::invalid(field("key"), key.display(), rule));
        }
        Ok(tls)
    }
}

/// The way to `address`, a host and a port, with the files as they are now.
pub(super) fn endpoint(address: &str, tls: Option<&TlsFiles>) -> Result<Endpoint, Fault> {
    let fault = |_| Fault::invalid("address", address, "must be HOST:PORT");
    let endpoint = match tls {
        None => Endpoint::from_shared(format!("http://{address}")).map_err(fault)?,
        Some(files) => {
            let plain = Endpoint::from_shared(format!("https://{address}")).map_err(fault)?;
            // A certificate names an IPv6 address without the brackets.
            let name = plain
                .uri()
                .host()
                .unwrap_or_default()
                .trim_matches(['[', ']'])
                .to_owned();
            plain
                .tls_config(files.load()?.domain_name(name))
                .map_err(fault)?
        }
    };
    Ok(endpoint.connect_timeout(CONNECT_TIMEOUT))
}

fn read(field: &str, path: &Path) -> Result<String, Fault> {
    std::fs::read_to_string(path)
        .map_err(|error| Fault::invalid(field, path.display(), format!("cannot be read: {error}")))
}

fn read_certificates(field: &str, path: &Path) -> Result<String, Fault> {
    let text = read(field, path)?;
    match CertificateDer::from_pem_slice(text.as_bytes()) {
        Ok(_) => Ok(text),
        Err(_) => Err(Fault::invalid(
            field,
            path.display(),
            "must hold a certificate in PEM",
        )),
    }
}
