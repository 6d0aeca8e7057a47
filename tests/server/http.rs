//! Just enough of an HTTP client to see exactly what the server sends.

use std::io::{Read, Write};
use std::net::TcpStream;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::pki::{Authority, Issued};
use crate::support::Server;

#[derive(Debug)]
pub struct Page {
    pub status: u16,
    head: String,
    pub body: String,
}

impl Page {
    pub fn header(&self, name: &str) -> &str {
        self.head
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
            .unwrap_or_default()
    }
}

pub fn connect(server: &Server) -> TcpStream {
    TcpStream::connect(server.http_address.as_ref().unwrap()).unwrap()
}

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

/// `request` is a method and a path.
pub fn exchange(
    mut stream: impl Read + Write,
    request: &str,
    headers: &[&str],
    body: &str,
) -> Page {
    let headers: String = headers.iter().flat_map(|header| [header, "\r\n"]).collect();
    let message = format!(
        "{request} HTTP/1.0\r\nContent-Length: {}\r\n{headers}\r\n{body}",
        body.len()
    );
    stream.write_all(message.as_bytes()).unwrap();
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    Page {
        status: head.split(' ').nth(1).unwrap().parse().unwrap(),
        head: head.to_owned(),
        body: body.to_owned(),
    }
}

pub fn get(server: &Server, path: &str) -> Page {
    exchange(connect(server), &format!("GET {path}"), &[], "")
}

/// The value of one series, such as `clearing_assets{state="halted"}`.
pub fn metric(text: &str, series: &str) -> Option<f64> {
    text.lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}
