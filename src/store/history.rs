//! Past states: the nearest checkpoint, and the recorded results after it.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::Store;
use super::error::StoreError;
use super::folder;
use super::journal::{Chain, Cursor};
use super::saved::{self, Saved};
use crate::engine::State;
use crate::proto::journal::Record;
use crate::proto::v1::Event;

impl Store {
    /// The state just after a record, with only the documents of one asset, or of the market if `asset` is empty.
    pub fn state_as_of(&self, asset: &str, sequence: u64) -> Result<State, StoreError> {
        let assets = BTreeSet::from([asset.to_owned()]);
        Ok(Past::at(&self.shared.chain(), Some(&assets), sequence)?.state)
    }

    /// The state just after a record, with every document.
    pub fn whole_state_as_of(&self, sequence: u64) -> Result<State, StoreError> {
        Ok(Past::at(&self.shared.chain(), None, sequence)?.state)
    }

    /// The last record that was decided at or before `time`; zero if none was.
    pub fn sequence_at(&self, time: Timestamp) -> Result<u64, StoreError> {
        let chain = self.shared.chain();
        let sequence = chain.sequence_at(time)?;
        if (1..chain.first_sequence()).contains(&sequence)
            && Saved::base(&chain.folder, sequence)?.state()?.time() > time
        {
            return Err(chain.archived());
        }
        Ok(sequence)
    }
}

/// The documents of one asset, or of the market if `asset` is empty.
pub(crate) fn documents(state: &State, asset: &str) -> Vec<Event> {
    match asset {
        "" => state.market_snapshot(),
        code => state
            .find_asset(code)
            .map(|asset| asset.snapshot())
            .unwrap_or_default(),
    }
}

/// A state that moves forward through the journal.
pub(super) struct Past<'a> {
    pub state: State,
    chain: &'a Chain,
    /// The assets whose documents it keeps, if not all.
    assets: Option<&'a BTreeSet<String>>,
    cursor: Cursor,
    checkpoints: Vec<u64>,
}

impl<'a> Past<'a> {
    pub fn at(
        chain: &'a Chain,
        assets: Option<&'a BTreeSet<String>>,
        sequence: u64,
    ) -> Result<Self, StoreError> {
        let base_sequence = chain.first_sequence() - 1;
        if sequence < base_sequence {
            return Err(chain.archived());
        }
        let mut checkpoints = folder::list(&chain.folder.checkpoints, folder::CHECKPOINT)?;
        let (state, cursor) =
            match nearest(chain, assets, &mut checkpoints, base_sequence, sequence) {
                Some(found) => found,
                None => resume(chain, assets, Saved::base(&chain.folder, base_sequence)?)?,
            };
        let mut past = Self {
            state,
            chain,
            assets,
            cursor,
            checkpoints,
        };
        past.advance_to(sequence)?;
        Ok(past)
    }

    pub fn advance_to(&mut self, sequence: u64) -> Result<(), StoreError> {
        if let Some(found) = nearest(
            self.chain,
            self.assets,
            &mut self.checkpoints,
            self.state.sequence(),
            sequence,
        ) {
            (self.state, self.cursor) = found;
        }
        while self.state.sequence() < sequence {
            self.step(|_, _| ())?;
        }
        Ok(())
    }

    /// Applies the next record, after showing it with the state before it.
    pub fn step(&mut self, look: impl FnOnce(&State, &Record)) -> Result<(), StoreError> {
        let mut record = self.cursor.read()?.record()?;
        look(&self.state, &record);
        keep_assets(&mut record.events, self.assets);
        saved::apply(&mut self.state, &record)
    }
}

/// The latest sound checkpoint after one record and up to another. One that is not sound leaves the list.
fn nearest(
    chain: &Chain,
    assets: Option<&BTreeSet<String>>,
    checkpoints: &mut Vec<u64>,
    after: u64,
    last: u64,
) -> Option<(State, Cursor)> {
    loop {
        let position = checkpoints
            .partition_point(|&sequence| sequence <= last)
            .checked_sub(1)?;
        let sequence = Some(checkpoints[position]).filter(|&sequence| sequence > after)?;
        match Saved::checkpoint(&chain.folder, sequence)
            .and_then(|saved| resume(chain, assets, saved))
        {
            Ok(found) => return Some(found),
            Err(error) => tracing::warn!(%error, "passing over a checkpoint"),
        }
        checkpoints.remove(position);
    }
}

fn resume(
    chain: &Chain,
    assets: Option<&BTreeSet<String>>,
    mut saved: Saved,
) -> Result<(State, Cursor), StoreError> {
    let cursor = chain.after(saved.head.sequence)?;
    if cursor.head() != saved.head {
        return Err(StoreError::unsuitable(
            &saved.path,
            "was made from another journal",
        ));
    }
    keep_assets(&mut saved.snapshot.events, assets);
    Ok((saved.state()?, cursor))
}

fn keep_assets(events: &mut Vec<Event>, assets: Option<&BTreeSet<String>>) {
    events.retain(|event| assets.is_none_or(|assets| assets.contains(&event.asset)));
}
