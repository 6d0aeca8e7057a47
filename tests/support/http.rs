//! Just enough of an HTTP client to see exactly what the server sends.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::Server;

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
