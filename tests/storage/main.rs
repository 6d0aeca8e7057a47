//! History, the audit trail, `verify`, backups, archiving and the stored format, on the real binary.

#![allow(clippy::unwrap_used)]

mod archive;
mod backup;
mod disk;
mod format;
mod history;
mod sample;
#[path = "../support/mod.rs"]
mod support;
mod verify;

use clearing_engine::proto::v1::get_state_as_of_request::Moment;
use clearing_engine::proto::v1::*;
use tonic::Status;

use self::support::Server;

async fn as_of(
    server: &Server,
    asset: &str,
    moment: Option<Moment>,
) -> Result<GetStateAsOfResponse, Status> {
    let request = GetStateAsOfRequest {
        asset: asset.to_owned(),
        moment,
        kinds: Vec::new(),
    };
    Ok(server
        .history()
        .get_state_as_of(request)
        .await?
        .into_inner())
}

async fn archive_before(server: &Server, sequence: u64) -> ArchiveResponse {
    let request = ArchiveRequest {
        dry_run: false,
        keep: Some(archive_request::Keep::BeforeSequence(sequence)),
    };
    server
        .storage()
        .archive(request)
        .await
        .unwrap()
        .into_inner()
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(reply: Result<T, Status>, code: tonic::Code, part: &str) {
    let status = reply.unwrap_err();
    assert_eq!(status.code(), code, "{status:?}");
    disk::assert_says(status.message(), part);
}
