//! The log as etcd holds it: each function is one step of the protocol, and is safe to repeat.

use bytes::{Bytes, BytesMut};
use prost::Message;

use super::etcd::Etcd;
use super::etcd::operation::{
    Answer, created_at, decode, delete, delete_all, get, list, put, put_leased, written_at,
};
use super::keys::Keys;
use super::trouble::Trouble;
use crate::proto::cluster::{Group, LogHead, Position};
use crate::proto::etcd::{KeyValue, RequestOp};
use crate::store::{Entry, Head, frame};

/// Version of the layout of keys and values, and of the records in them. A replica stops following a
/// log of a later version, since it would drop from its state whatever it does not know.
pub(super) const FORMAT_VERSION: u32 = 2;
/// The most frames in one value: a third of the request that etcd takes by default.
const PART_BYTES: usize = 512 << 10;
/// What a group is taken to cost besides its frames. It also bounds the keys that one trim deletes.
const GROUP_OVERHEAD_BYTES: usize = 4 << 10;
/// Groups in one read.
const PAGE_GROUPS: i64 = 64;
/// Bytes in the key that replicas show to each other.
const PEER_KEY_BYTES: usize = 32;

pub(super) struct SharedLog {
    pub etcd: Etcd,
    pub keys: Keys,
}

/// The end of the log, and the revision at which it was written.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct End {
    pub head: Head,
    pub written_bytes: u64,
    pub is_cut_back: bool,
    pub revision: i64,
}

impl End {
    fn read(found: &KeyValue) -> Result<Self, Trouble> {
        let stored: LogHead = decode(found)?;
        if stored.format_version > FORMAT_VERSION {
            return Err(Trouble::NewerFormat(stored.format_version));
        }
        let hash = stored
            .hash
            .try_into()
            .map_err(|_| Trouble::unreadable(&found.key, "it holds no hash"))?;
        Ok(Self {
            head: Head {
                sequence: stored.sequence,
                hash,
            },
            written_bytes: stored.written_bytes,
            is_cut_back: stored.cut_back,
            revision: found.mod_revision,
        })
    }

    fn encode(&self) -> Vec<u8> {
        let Head { sequence, hash } = self.head;
        LogHead {
            format_version: FORMAT_VERSION,
            sequence,
            hash: hash.into(),
            written_bytes: self.written_bytes,
            cut_back: self.is_cut_back,
        }
        .encode_to_vec()
    }
}

/// Who holds the leader's key.
#[derive(Debug)]
pub(super) struct Holder {
    pub address: String,
    pub lease: i64,
    pub epoch: i64,
}

impl From<KeyValue> for Holder {
    fn from(found: KeyValue) -> Self {
        let address = String::from_utf8_lossy(&found.value).into_owned();
        Self {
            address,
            lease: found.lease,
            epoch: found.create_revision,
        }
    }
}

/// The cluster at one revision.
pub(super) struct View {
    /// Absent until the log has been founded.
    pub end: Option<End>,
    pub leader: Option<Holder>,
    pub peer_key: Vec<u8>,
    /// The first groups that hold records which the reader lacks.
    pub groups: Vec<KeyValue>,
}

impl SharedLog {
    /// Reads the cluster's state, and a page of the log after this record.
    pub async fn view(&self, after: u64) -> Result<View, Trouble> {
        let keys = &self.keys;
        let reads = vec![
            list(keys.state(), 0),
            list(keys.groups_after(after), PAGE_GROUPS),
        ];
        let mut answer = self.etcd.perform(reads).await?;
        Ok(View {
            end: answer
                .take(&keys.head())
                .as_ref()
                .map(End::read)
                .transpose()?,
            leader: answer.take(&keys.leader()).map(Holder::from),
            peer_key: answer.take(&keys.peer_key()).unwrap_or_default().value,
            groups: answer
                .found
                .into_iter()
                .filter(|found| !keys.state().contains(&found.key))
                .collect(),
        })
    }

    /// The records of a group; none if its parts have been trimmed since it was listed.
    pub async fn entries(&self, found: &KeyValue) -> Result<Vec<Entry>, Trouble> {
        let group: Group = decode(found)?;
        let last_sequence = self.keys.last_sequence_of(&found.key);
        let last_sequence =
            last_sequence.ok_or_else(|| Trouble::unreadable(&found.key, "it names no record"))?;
        let mut frames = BytesMut::new();
        for index in 0..group.part_count {
            let Some(part) = self.read(self.keys.part(last_sequence, index)).await? else {
                return Ok(Vec::new());
            };
            frames.extend_from_slice(&part.value);
        }
        frames.extend_from_slice(&group.tail);
        frame::decode(frames.freeze()).map_err(|error| Trouble::unreadable(&found.key, error))
    }

    /// Starts the log at `head`, unless there is one.
    pub async fn found(&self, head: Head, is_cut_back: bool) -> Result<(), Trouble> {
        let (keys, mut peer_key) = (&self.keys, [0; PEER_KEY_BYTES]);
        getrandom::fill(&mut peer_key)
            .map_err(|error| Trouble::Storage(format!("no random bytes: {error}")))?;
        let absent = written_at(keys.head(), 0);
        let end = End {
            head,
            is_cut_back,
            ..End::default()
        };
        let writes = vec![
            put(keys.head(), end.encode()),
            put(keys.peer_key(), peer_key),
            delete(keys.leader()),
        ];
        self.etcd
            .transact(vec![absent], writes, Vec::new())
            .await
            .map(drop)
    }

    /// Deletes the log and deposes its leader, unless a record has been committed since `end`.
    pub async fn withdraw(&self, end: End) -> Result<(), Trouble> {
        let unchanged = vec![written_at(self.keys.head(), end.revision)];
        let deletions = vec![delete(self.keys.head()), delete(self.keys.leader())];
        self.etcd
            .transact(unchanged, deletions, Vec::new())
            .await
            .map(drop)
    }

    /// Takes the leader's key if it is free and the log still ends at `end`, and gives the new epoch.
    ///
    /// So a winner holds every committed record, and no earlier leader can add one.
    pub async fn campaign(
        &self,
        address: &str,
        lease: i64,
        end: End,
    ) -> Result<Option<i64>, Trouble> {
        let keys = &self.keys;
        let open = vec![
            created_at(keys.leader(), 0),
            written_at(keys.head(), end.revision),
        ];
        let claim = vec![
            put_leased(keys.leader(), address, lease),
            get(keys.leader()),
        ];
        let mut answer = self
            .etcd
            .transact(open, claim, vec![get(keys.leader())])
            .await?;
        let holder = answer.take(&keys.leader()).map(Holder::from);
        Ok(holder
            .filter(|holder| holder.lease == lease)
            .map(|holder| holder.epoch))
    }

    pub async fn leader(&self) -> Result<Option<Holder>, Trouble> {
        Ok(self.read(self.keys.leader()).await?.map(Holder::from))
    }

    /// Adds a group after `end`. A large one is written in parts that count for nothing until the last step.
    ///
    /// After an error the group may or may not be in the log, and the epoch must not be used again.
    pub async fn commit(&self, epoch: i64, end: End, entries: &[Entry]) -> Result<End, Trouble> {
        let Some(head) = entries.last().map(Entry::head) else {
            return Ok(end);
        };
        let (keys, mut frames) = (&self.keys, Bytes::from(frame::encode(entries)));
        let written_bytes = end.written_bytes + (frames.len() + GROUP_OVERHEAD_BYTES) as u64;
        let mut part_count = 0;
        while frames.len() > PART_BYTES {
            self.as_leader(
                epoch,
                vec![put(
                    keys.part(head.sequence, part_count),
                    frames.split_to(PART_BYTES),
                )],
            )
            .await?;
            part_count += 1;
        }
        let next = End {
            head,
            written_bytes,
            ..End::default()
        };
        let fence = vec![
            created_at(keys.leader(), epoch),
            written_at(keys.head(), end.revision),
        ];
        let group = Group {
            part_count,
            tail: frames.into(),
        };
        let writes = vec![
            put(keys.group(head.sequence), group.encode_to_vec()),
            put(keys.head(), next.encode()),
        ];
        let mut answer = self
            .etcd
            .transact(fence, writes, vec![get(keys.head())])
            .await?;
        if answer.succeeded {
            return Ok(End {
                revision: answer.revision,
                ..next
            });
        }
        // An earlier attempt, whose answer was lost, may be what moved the head.
        let present = answer
            .take(&keys.head())
            .as_ref()
            .map(End::read)
            .transpose()?;
        present
            .filter(|present| present.head == head)
            .ok_or(Trouble::Deposed)
    }

    /// The end of the log at the last trim, and now.
    pub async fn mark_and_end(&self) -> Result<(End, End), Trouble> {
        let mut answer = self
            .etcd
            .perform(vec![get(self.keys.mark()), get(self.keys.head())])
            .await?;
        let mut read = |key: Vec<u8>| {
            answer
                .take(&key)
                .as_ref()
                .map_or(Ok(End::default()), End::read)
        };
        Ok((read(self.keys.mark())?, read(self.keys.head())?))
    }

    /// Deletes the groups up to `mark`, makes `end` the next mark, and gives the revision of doing so.
    pub async fn trim(&self, epoch: i64, mark: End, end: End) -> Result<i64, Trouble> {
        let deletions = self.keys.through(mark.head.sequence).map(delete_all);
        let writes = deletions
            .into_iter()
            .chain([put(self.keys.mark(), end.encode())])
            .collect();
        Ok(self.as_leader(epoch, writes).await?.revision)
    }

    pub async fn announce(&self, address: &str, position: Position) -> Result<(), Trouble> {
        self.etcd
            .perform(vec![put(
                self.keys.replica(address),
                position.encode_to_vec(),
            )])
            .await
            .map(drop)
    }

    pub async fn other_replicas(&self, own: &str) -> Result<Vec<(String, Position)>, Trouble> {
        let mut replicas = self.replicas().await?;
        replicas.retain(|(address, _)| address != own);
        Ok(replicas)
    }

    /// The address and last known position of every replica, living or not.
    pub async fn replicas(&self) -> Result<Vec<(String, Position)>, Trouble> {
        let folder = self.keys.replicas();
        let name_start = folder.start.len();
        let answer = self.etcd.perform(vec![list(folder, 0)]).await?;
        let read = |found: &KeyValue| {
            Ok((
                String::from_utf8_lossy(&found.key[name_start..]).into_owned(),
                decode(found)?,
            ))
        };
        answer.found.iter().map(read).collect()
    }

    async fn read(&self, key: Vec<u8>) -> Result<Option<KeyValue>, Trouble> {
        Ok(self.etcd.perform(vec![get(key)]).await?.found.pop())
    }

    async fn as_leader(&self, epoch: i64, writes: Vec<RequestOp>) -> Result<Answer, Trouble> {
        let answer = self
            .etcd
            .transact(
                vec![created_at(self.keys.leader(), epoch)],
                writes,
                Vec::new(),
            )
            .await?;
        if answer.succeeded {
            Ok(answer)
        } else {
            Err(Trouble::Deposed)
        }
    }
}
