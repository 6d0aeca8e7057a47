//! `StorageService`. It answers on a server that is not ready, which is when a backup is most wanted.

use std::sync::Arc;

use futures_util::stream::{self, BoxStream};
use tokio::sync::Semaphore;
use tonic::{Request, Response, Status};

use super::{Reply, blocking, caller_of};
use crate::market::Fault;
use crate::proto::v1::storage_service_server::{StorageService, StorageServiceServer};
use crate::proto::v1::{
    ArchiveRequest, ArchiveResponse, BackupRequest, BackupResponse, GetStorageRequest,
    GetStorageResponse, archive_request,
};
use crate::runtime::{Refusal, Runtime};
use crate::store::{Keep, Store, StoreError};
use crate::wire::read_time;

/// Backups that may be under way at once.
const MAX_BACKUPS: usize = 4;

pub(crate) struct Storage {
    runtime: Arc<Runtime>,
    store: Arc<Store>,
    backups: Arc<Semaphore>,
}

pub(crate) fn service(runtime: &Arc<Runtime>, store: &Arc<Store>) -> StorageServiceServer<Storage> {
    StorageServiceServer::new(Storage {
        runtime: Arc::clone(runtime),
        store: Arc::clone(store),
        backups: Arc::new(Semaphore::new(MAX_BACKUPS)),
    })
}

#[tonic::async_trait]
impl StorageService for Storage {
    type BackupStream = BoxStream<'static, Result<BackupResponse, Status>>;

    async fn get_storage(&self, _: Request<GetStorageRequest>) -> Reply<GetStorageResponse> {
        Ok(Response::new(self.store.extent()))
    }

    async fn backup(&self, _: Request<BackupRequest>) -> Reply<Self::BackupStream> {
        let overloaded = |_| Refusal::Overloaded {
            what: "backups",
            limit: MAX_BACKUPS,
        };
        let permit = Arc::clone(&self.backups)
            .try_acquire_owned()
            .map_err(overloaded)?;
        let (store, state) = (Arc::clone(&self.store), self.runtime.state());
        let sequence = state.sequence();
        let backup = blocking(move || store.backup(&state)).await??;
        let pieces = stream::try_unfold((backup, permit), move |(mut backup, permit)| async move {
            let (piece, backup) = blocking(move || (backup.next_piece(), backup)).await?;
            Ok(piece?.map(|data| {
                (
                    BackupResponse {
                        sequence,
                        data: data.into(),
                    },
                    (backup, permit),
                )
            }))
        });
        Ok(Response::new(Box::pin(pieces)))
    }

    async fn archive(&self, request: Request<ArchiveRequest>) -> Reply<ArchiveResponse> {
        let (caller, ArchiveRequest { dry_run, keep }) =
            (caller_of(&request), request.into_inner());
        let keep = match keep.ok_or_else(|| Fault::missing("before_sequence or before_time"))? {
            archive_request::Keep::BeforeSequence(sequence) => Keep::FromSequence(sequence),
            archive_request::Keep::BeforeTime(time) => {
                Keep::FromTime(read_time(time).map_err(|fault| fault.under("before_time"))?)
            }
        };
        let store = Arc::clone(&self.store);
        let archived = blocking(move || store.archive(keep, dry_run)).await??;
        if !dry_run {
            tracing::info!(
                caller = caller.name,
                segments = archived.segment_count,
                first_available_sequence = archived.first_available_sequence,
                "archived"
            );
        }
        Ok(Response::new(archived))
    }
}

impl From<StoreError> for Status {
    fn from(error: StoreError) -> Self {
        if let StoreError::Archived { first_sequence } = error {
            return Refusal::Archived { first_sequence }.into();
        }
        tracing::error!(%error, "the data folder failed a call");
        match error {
            StoreError::Io { .. } | StoreError::Stopped(_) => Self::internal(error.to_string()),
            _ => Self::data_loss(error.to_string()),
        }
    }
}
