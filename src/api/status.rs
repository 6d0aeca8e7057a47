//! Refusals as gRPC statuses, with `google.rpc` details.

use std::collections::HashMap;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::market::{Fault, FaultKind, Faults};
use crate::runtime::Refusal;

const DOMAIN: &str = "clearing.v1";
/// A status travels in headers, of which stock clients accept 8 KiB. The details repeat the message and are sent in base 64.
const MAX_MESSAGE_BYTES: usize = 600;
const MAX_VIOLATION_BYTES: usize = 3_600;
/// What a violation takes besides its text.
const VIOLATION_OVERHEAD_BYTES: usize = 10;

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        let (code, reason, metadata) = match &refusal {
            Refusal::Faults(faults) => return status_of(faults),
            Refusal::NotLeader { leader } => (
                Code::Unavailable,
                "NOT_LEADER",
                leader.clone().map(|address| ("leader", address)),
            ),
            Refusal::Unavailable(_) => (Code::Unavailable, "NOT_READY", None),
            Refusal::Overloaded { limit, .. } => (
                Code::ResourceExhausted,
                "OVERLOADED",
                Some(("limit", limit.to_string())),
            ),
            Refusal::Lagging { resume_after, .. } => (
                Code::ResourceExhausted,
                "LAGGING",
                Some(("resume_after", resume_after.to_string())),
            ),
            Refusal::Archived { first_sequence } => (
                Code::OutOfRange,
                "ARCHIVED",
                Some(("first_sequence", first_sequence.to_string())),
            ),
        };
        let metadata: HashMap<_, _> = metadata
            .map(|(key, value)| (key.to_owned(), value))
            .into_iter()
            .collect();
        Self::with_error_details(
            code,
            refusal.to_string(),
            ErrorDetails::with_error_info(reason, DOMAIN, metadata),
        )
    }
}

impl From<Faults> for Status {
    fn from(faults: Faults) -> Self {
        status_of(&faults)
    }
}

impl From<Fault> for Status {
    fn from(fault: Fault) -> Self {
        status_of(&[fault])
    }
}

/// The most basic fault gives the code. `ErrorInfo` counts the faults, and `BadRequest` lists as many as fit.
fn status_of(faults: &[Fault]) -> Status {
    let code = match faults
        .iter()
        .map(|fault| fault.kind)
        .min()
        .unwrap_or(FaultKind::Invalid)
    {
        FaultKind::Limit | FaultKind::Invalid => Code::InvalidArgument,
        FaultKind::NotFound => Code::NotFound,
        FaultKind::Duplicate => Code::AlreadyExists,
        FaultKind::Forbidden => Code::PermissionDenied,
        FaultKind::Precondition => Code::FailedPrecondition,
        FaultKind::Conflict => Code::Aborted,
    };
    let mut details = ErrorDetails::with_error_info(
        "FAULTS",
        DOMAIN,
        [("count".to_owned(), faults.len().to_string())],
    );
    let mut bytes = 0;
    for fault in faults {
        let description = fault.to_string();
        bytes += fault.field.len() + description.len() + VIOLATION_OVERHEAD_BYTES;
        if bytes > MAX_VIOLATION_BYTES {
            break;
        }
        details.add_bad_request_violation(&fault.field, description);
    }
    Status::with_error_details(code, summary(faults), details)
}

/// The first faults, a line each, and the number of the rest.
fn summary(faults: &[Fault]) -> String {
    let mut lines: Vec<String> = Vec::new();
    for fault in faults {
        let mut line = fault.to_string();
        if !lines.is_empty()
            && lines.iter().map(String::len).sum::<usize>() + line.len() > MAX_MESSAGE_BYTES
        {
            lines.push(format!("and {} more", faults.len() - lines.len()));
            break;
        }
        line.truncate(line.floor_char_boundary(MAX_MESSAGE_BYTES));
        lines.push(line);
    }
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_faults_fits_the_headers_of_a_stock_client() {
        let faults: Faults = (0..10_000)
            .map(|index| {
                Fault::invalid(
                    format!("assets[{index}].code"),
                    "я".repeat(200),
                    "must be ASCII",
                )
            })
            .collect();
        let status = Status::from(faults);
        assert_eq!(
            status.get_error_details().error_info().unwrap().metadata["count"],
            "10000"
        );
        assert!(status.message().ends_with(" more"));

        let mut headers = http::HeaderMap::new();
        status.add_header(&mut headers).unwrap();
        assert!(
            headers
                .iter()
                .map(|(name, value)| name.as_str().len() + value.len() + 32)
                .sum::<usize>()
                < 8_000
        );
    }
}
