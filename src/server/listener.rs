//! Accepts connections, up to a limit, does the TLS handshake, and serves HTTP/2 on them.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::Connected;

use super::security::Security;
use super::{Settings, StartError, tls};
use crate::telemetry::{Throttle, metrics};

/// How long a new connection may take to finish its TLS handshake or, without TLS, to send its first byte.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Calls at once on one connection; HTTP/2 makes the client queue the rest.
const MAX_CONNECTION_STREAMS: u32 = 1_024;
const MAX_HEADER_BYTES: u32 = 16 * 1024;
/// A silent peer is pinged this often, and dropped if it takes as long again to answer.
const KEEPALIVE: Duration = Duration::from_secs(20);
/// The pause after the system refuses a connection, as it does when it is out of file descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

static WARNINGS: Throttle = Throttle::new();

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Grpc,
    Http,
}

/// The other end of a connection. Every request has one in its extensions.
#[derive(Debug, Clone)]
pub(super) struct Peer {
    pub(super) address: SocketAddr,
    /// Present if the peer showed a certificate, which TLS has then verified.
    pub(super) certificate_names: Option<Arc<[String]>>,
}

/// A bound port.
pub(super) struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    protocol: Protocol,
    max_connections: u32,
    security: Arc<Security>,
}

impl Listener {
    pub(super) async fn bind(
        address: SocketAddr,
        protocol: Protocol,
        settings: &Settings,
        security: &Arc<Security>,
    ) -> Result<Self, StartError> {
        let refuse = |cause| StartError::Listen { address, cause };
        let socket = TcpListener::bind(address).await.map_err(refuse)?;
        let address = socket.local_addr().map_err(refuse)?;
        Ok(Self {
            socket,
            address,
            protocol,
            max_connections: settings.limits.max_connections,
            security: Arc::clone(security),
        })
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `closing`, and returns when the last connection has ended.
    pub(super) async fn serve<S, B>(self, service: S, closing: CancellationToken)
    where
        S: tower::Service<
                http::Request<tonic::body::Body>,
                Response = http::Response<B>,
                Error = Infallible,
                Future: Send,
            > + Clone
            + Send
            + 'static,
        B: http_body::Body<Data = bytes::Bytes, Error: Into<tower::BoxError>> + Send + 'static,
    {
        // The limit on connections bounds this queue.
        let (ready, connections) = mpsc::unbounded_channel();
        let serving = tonic::transport::Server::builder()
            .accept_http1(self.protocol == Protocol::Http)
            .max_concurrent_streams(MAX_CONNECTION_STREAMS)
            .http2_max_header_list_size(MAX_HEADER_BYTES)
            .http2_keepalive_interval(Some(KEEPALIVE))
            .http2_keepalive_timeout(Some(KEEPALIVE))
            .serve_with_incoming_shutdown(
                service,
                UnboundedReceiverStream::new(connections).map(Ok::<_, Infallible>),
                closing.cancelled(),
            );
        let (_, served) = tokio::join!(closing.run_until_cancelled(self.accept(ready)), serving);
        if let Err(error) = served {
            tracing::error!(%error, "a listener has failed");
        }
    }

    async fn accept(self, ready: mpsc::UnboundedSender<Connection>) {
        let places = Arc::new(Semaphore::new(self.max_connections as usize));
        loop {
            let (socket, address) = match self.socket.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    note_refusal("system", self.address, &error.to_string());
                    tokio::time::sleep(ACCEPT_RETRY).await;
                    continue;
                }
            };
            let Ok(place) = Arc::clone(&places).try_acquire_owned() else {
                note_refusal(
                    "limit",
                    address,
                    &format!(
                        "limits.max_connections, {}, has been reached",
                        self.max_connections
                    ),
                );
                continue;
            };
            let (ready, acceptor) = (ready.clone(), self.security.acceptor(self.protocol));
            tokio::spawn(async move {
                let opening = tokio::time::timeout(
                    HANDSHAKE_TIMEOUT,
                    Connection::open(socket, address, acceptor, place),
                );
                match opening.await.map_err(io::Error::from).flatten() {
                    Ok(connection) => drop(ready.send(connection)),
                    // A load balancer checks a port by connecting and hanging up.
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
                    Err(error) => note_refusal("handshake", address, &error.to_string()),
                }
            });
        }
    }
}

fn note_refusal(reason: &'static str, address: SocketAddr, cause: &str) {
    metrics::record_refused_connection(reason);
    if WARNINGS.allows() {
        tracing::warn!(%address, cause, "a connection was refused");
    }
}

struct Connection {
    stream: Either<TcpStream, TlsStream<TcpStream>>,
    peer: Peer,
    _place: OwnedSemaphorePermit,
}

impl Connection {
    async fn open(
        socket: TcpStream,
        address: SocketAddr,
        acceptor: Option<TlsAcceptor>,
        place: OwnedSemaphorePermit,
    ) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        let (certificate_names, stream) = match acceptor {
            Some(acceptor) => {
                let stream = acceptor.accept(socket).await?;
                (
                    tls::certificate_names(stream.get_ref().1),
                    Either::Right(stream),
                )
            }
            None => {
                socket.readable().await?;
                (None, Either::Left(socket))
            }
        };
        Ok(Self {
            stream,
            peer: Peer {
                address,
                certificate_names,
            },
            _place: place,
        })
    }
}

impl Connected for Connection {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
