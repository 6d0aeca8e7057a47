//! The signals that a server obeys.

use std::io;

/// Resolves on SIGTERM or Ctrl-C. A signal that comes before it is awaited is not lost.
#[cfg(unix)]
pub(crate) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Resolves on Ctrl-C.
#[cfg(not(unix))]
pub(crate) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

/// Keeps two signals from ending the process. Service managers send SIGHUP to mean "reload", which
/// happens unasked. Without SIGXFSZ, a write past the limit on a file's size fails as on a full disk.
pub(crate) fn ignore_harmless_signals() -> io::Result<()> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};

        const SIGXFSZ: SignalKind = SignalKind::from_raw(25);
        for kind in [SignalKind::hangup(), SIGXFSZ] {
            drop(signal(kind)?);
        }
    }
    Ok(())
}
