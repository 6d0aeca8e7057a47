//! The parts of a transaction, and of its answer.

use std::ops::Range;

use prost::Message;

use crate::cluster::keys::Key;
use crate::cluster::trouble::Trouble;
use crate::proto::etcd::compare::{CompareTarget, TargetUnion};
use crate::proto::etcd::request_op::Request;
use crate::proto::etcd::{
    Compare, DeleteRangeRequest, KeyValue, PutRequest, RangeRequest, RequestOp, TxnResponse,
};

/// Holds if the key was created at this revision; at zero, if it is absent.
pub fn created_at(key: Key, revision: i64) -> Compare {
    Compare {
        target: CompareTarget::Create.into(),
        key,
        target_union: Some(TargetUnion::CreateRevision(revision)),
    }
}

/// Holds if the key was last written at this revision; at zero, if it is absent.
pub fn written_at(key: Key, revision: i64) -> Compare {
    Compare {
        target: CompareTarget::Mod.into(),
        key,
        target_union: Some(TargetUnion::ModRevision(revision)),
    }
}

pub fn get(key: Key) -> RequestOp {
    list(key..Key::new(), 0)
}

/// Reads the first `limit` keys of a range; at zero, all of them.
pub fn list(keys: Range<Key>, limit: i64) -> RequestOp {
    let request = RangeRequest {
        key: keys.start,
        range_end: keys.end,
        limit,
    };
    RequestOp {
        request: Some(Request::Range(request)),
    }
}

pub fn put(key: Key, value: impl Into<Vec<u8>>) -> RequestOp {
    put_leased(key, value, 0)
}

pub fn put_leased(key: Key, value: impl Into<Vec<u8>>, lease: i64) -> RequestOp {
    RequestOp {
        request: Some(Request::Put(PutRequest {
            key,
            value: value.into(),
            lease,
        })),
    }
}

pub fn delete(key: Key) -> RequestOp {
    delete_all(key..Key::new())
}

pub fn delete_all(keys: Range<Key>) -> RequestOp {
    let request = DeleteRangeRequest {
        key: keys.start,
        range_end: keys.end,
    };
    RequestOp {
        request: Some(Request::DeleteRange(request)),
    }
}

/// What a transaction did.
#[derive(Debug)]
pub struct Answer {
    /// Whether every comparison held.
    pub succeeded: bool,
    /// etcd's revision once it was done.
    pub revision: i64,
    /// Every key that it read, in the order of its operations.
    pub found: Vec<KeyValue>,
}

impl Answer {
    /// Removes one key from those that were read.
    pub fn take(&mut self, key: &[u8]) -> Option<KeyValue> {
        let position = self.found.iter().position(|found| found.key == key)?;
        Some(self.found.remove(position))
    }
}

impl From<TxnResponse> for Answer {
    fn from(response: TxnResponse) -> Self {
        let ranges = response.responses.into_iter().filter_map(|each| each.range);
        Self {
            succeeded: response.succeeded,
            revision: response.header.unwrap_or_default().revision,
            found: ranges.flat_map(|range| range.kvs).collect(),
        }
    }
}

pub fn decode<Value: Message + Default>(found: &KeyValue) -> Result<Value, Trouble> {
    Value::decode(found.value.as_slice()).map_err(|error| Trouble::unreadable(&found.key, error))
}
