//! The latest request ids, each with the record that answered it.

use std::collections::{HashMap, VecDeque};

use sha2::{Digest, Sha256};

use crate::proto::journal::{Record, RememberedRequest};

/// Half a SHA-256, so that every id takes the same small room.
type IdHash = [u8; 16];

#[derive(Debug)]
pub(super) struct Requests {
    capacity: usize,
    oldest_first: VecDeque<(u64, IdHash)>,
    sequences: HashMap<IdHash, u64>,
}

impl Requests {
    pub fn new(capacity: usize, remembered: &[RememberedRequest]) -> Self {
        let mut requests = Self {
            capacity,
            oldest_first: VecDeque::new(),
            sequences: HashMap::new(),
        };
        for request in remembered {
            if let Ok(id) = request.id_hash.as_slice().try_into() {
                requests.insert(request.sequence, id);
            }
        }
        requests
    }

    pub fn add(&mut self, record: &Record) {
        if !record.request_id.is_empty() {
            self.insert(record.sequence, hash(&record.request_id));
        }
    }

    fn insert(&mut self, sequence: u64, id: IdHash) {
        if self.oldest_first.len() >= self.capacity
            && let Some((oldest, id)) = self.oldest_first.pop_front()
            // A server that remembered fewer ids may have taken this one again since.
            && self.sequences.get(&id) == Some(&oldest)
        {
            self.sequences.remove(&id);
        }
        self.oldest_first.push_back((sequence, id));
        self.sequences.insert(id, sequence);
    }

    pub fn find(&self, request_id: &str) -> Option<u64> {
        self.sequences.get(&hash(request_id)).copied()
    }

    /// The ids up to a record. They are copied at once and converted later, so that commands hardly wait.
    pub fn through(&self, last_sequence: u64) -> impl Iterator<Item = RememberedRequest> + use<> {
        let copied = self.oldest_first.clone().into_iter();
        copied
            .take_while(move |&(sequence, _)| sequence <= last_sequence)
            .map(|(sequence, id)| RememberedRequest {
                sequence,
                id_hash: id.to_vec(),
            })
    }
}

fn hash(request_id: &str) -> IdHash {
    let digest = Sha256::digest(request_id);
    std::array::from_fn(|position| digest[position])
}
