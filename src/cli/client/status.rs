//! What a gRPC status means to the command line.

use std::error::Error;

use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::cli::Failure;
use crate::cli::output::printable;

/// Whether trying again, perhaps elsewhere, may help.
pub(in crate::cli) fn is_transient(status: &Status) -> bool {
    status.code() == Code::Unavailable || !is_from_server(status)
}

/// Whether a server sent the status, rather than a broken connection causing it.
pub(super) fn is_from_server(status: &Status) -> bool {
    status.source().is_none()
}

/// The leader's address, if a standby named it.
pub(super) fn leader(status: &Status) -> Option<String> {
    let mut details = status.get_details_error_info()?;
    details
        .metadata
        .remove("leader")
        .filter(|_| details.reason == "NOT_LEADER")
}

pub(super) fn cause(status: &Status) -> String {
    status
        .source()
        .map_or_else(|| printable(status.message()).into_owned(), root_cause)
}

/// The innermost error; the outer ones say no more than "transport error".
pub(super) fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// The failure that a status stands for, with each broken rule on a line of its own.
pub(in crate::cli) fn failure_of(status: Status) -> Failure {
    if is_transient(&status) {
        return Failure::Unavailable(cause(&status));
    }
    let message = message(&status);
    match status.code() {
        Code::InvalidArgument
        | Code::NotFound
        | Code::AlreadyExists
        | Code::FailedPrecondition
        | Code::OutOfRange
        | Code::Aborted => Failure::Input(message),
        Code::ResourceExhausted if status.get_details_bad_request().is_some() => {
            Failure::Input(message)
        }
        Code::ResourceExhausted | Code::DeadlineExceeded | Code::Cancelled => {
            Failure::Unavailable(message)
        }
        Code::Unauthenticated => Failure::Denied(format!(
            "{message}\ngive a token in CLEARING_TOKEN or --token-file, or a certificate in --client-cert"
        )),
        Code::PermissionDenied => Failure::Denied(message),
        code => Failure::Other(format!("the server answered {code:?}: {message}")),
    }
}

/// The details list more faults than the status's own message has room for.
fn message(status: &Status) -> String {
    let violations = status
        .get_details_bad_request()
        .map(|details| details.field_violations);
    let mut lines: Vec<_> = violations
        .into_iter()
        .flatten()
        .map(|violation| violation.description)
        .collect();
    let total = status
        .get_details_error_info()
        .and_then(|details| details.metadata.get("count")?.parse().ok());
    match total.unwrap_or(0_usize).saturating_sub(lines.len()) {
        _ if lines.is_empty() => lines.extend(status.message().lines().map(str::to_owned)),
        0 => {}
        more => lines.push(format!("and {more} more")),
    }
    lines
        .iter()
        .map(|line| printable(line))
        .collect::<Vec<_>>()
        .join("\n")
}
