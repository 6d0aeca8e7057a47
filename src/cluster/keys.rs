//! The cluster's keys in etcd. Numbers are padded, so that keys sort as numbers do.
//!
//! | Under the prefix | Value |
//! |---|---|
//! | `state/head` | the `LogHead` |
//! | `state/leader` | the leader's address, under its lease |
//! | `state/peer-key` | random bytes that replicas show to each other |
//! | `groups/LAST` | the `Group` that ends with record `LAST` |
//! | `parts/LAST/INDEX` | a part of that group's frames |
//! | `mark` | the `LogHead` as it was at the last trim |
//! | `replicas/ADDRESS` | a standby's `Position` |

use std::ops::Range;

pub(super) type Key = Vec<u8>;

#[derive(Debug)]
pub(super) struct Keys {
    prefix: String,
}

impl Keys {
    pub fn new(prefix: &str) -> Self {
        Self {
            prefix: prefix.trim_end_matches('/').to_owned(),
        }
    }

    fn key(&self, name: &str) -> Key {
        format!("{}/{name}", self.prefix).into_bytes()
    }

    /// Every key in a folder; `0` is the byte after `/`.
    fn folder(&self, name: &str) -> Range<Key> {
        self.key(&format!("{name}/"))..self.key(&format!("{name}0"))
    }

    pub fn state(&self) -> Range<Key> {
        self.folder("state")
    }

    pub fn head(&self) -> Key {
        self.key("state/head")
    }

    pub fn leader(&self) -> Key {
        self.key("state/leader")
    }

    pub fn peer_key(&self) -> Key {
        self.key("state/peer-key")
    }

    pub fn mark(&self) -> Key {
        self.key("mark")
    }

    pub fn group(&self, last_sequence: u64) -> Key {
        self.key(&format!("groups/{last_sequence:020}"))
    }

    /// The groups that hold any record after this one.
    pub fn groups_after(&self, sequence: u64) -> Range<Key> {
        self.group(sequence + 1)..self.folder("groups").end
    }

    /// The last record of the group under this key.
    pub fn last_sequence_of(&self, group: &[u8]) -> Option<u64> {
        let digits = group.strip_prefix(self.folder("groups").start.as_slice())?;
        std::str::from_utf8(digits).ok()?.parse().ok()
    }

    pub fn part(&self, last_sequence: u64, index: u32) -> Key {
        self.key(&format!("parts/{last_sequence:020}/{index:010}"))
    }

    /// The groups that end at or before this record, and their parts, committed or abandoned.
    pub fn through(&self, sequence: u64) -> [Range<Key>; 2] {
        [
            self.group(0)..self.group(sequence + 1),
            self.part(0, 0)..self.part(sequence + 1, 0),
        ]
    }

    pub fn replica(&self, address: &str) -> Key {
        self.key(&format!("replicas/{address}"))
    }

    pub fn replicas(&self) -> Range<Key> {
        self.folder("replicas")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trim_takes_whole_groups_and_nothing_later() {
        let keys = Keys::new("/clearing/");
        let is_trimmed = |key: Key| keys.through(99).iter().any(|range| range.contains(&key));
        assert!(
            [keys.group(9), keys.group(99), keys.part(99, 2_000)]
                .into_iter()
                .all(is_trimmed)
        );
        let kept = [
            keys.group(100),
            keys.part(100, 0),
            keys.head(),
            keys.mark(),
            keys.replica("a:1"),
        ];
        assert!(!kept.into_iter().any(is_trimmed));
    }

    #[test]
    fn a_reader_gets_later_groups_only() {
        let keys = Keys::new("/clearing");
        let later = keys.groups_after(9);
        assert!(later.contains(&keys.group(10)) && later.contains(&keys.group(u64::MAX)));
        assert!(!later.contains(&keys.group(9)) && !later.contains(&keys.part(10, 0)));
        assert_eq!(keys.last_sequence_of(&keys.group(10)), Some(10));
    }
}
