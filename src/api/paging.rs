//! Pages of assets. Every page of one list shows the state that its first page did.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use prost::Message;

use crate::engine::{AssetState, State};
use crate::market::limits::MAX_ASSETS;
use crate::market::{Fault, FaultKind, Faults};
use crate::wire::read_list;

const DEFAULT_PAGE_SIZE: usize = 500;
const MAX_PAGE_SIZE: usize = 1_000;
/// The size at which a page is closed, well under gRPC's default limit of 4 MiB.
const PAGE_BYTES: usize = 2 << 20;
/// States that are kept for the lists that are still being read.
const MAX_PINNED_STATES: usize = 64;

/// The three fields that every list of assets has.
pub(super) struct PageRequest<'a> {
    /// Empty for all.
    pub(super) assets: &'a [String],
    pub(super) size: u32,
    pub(super) token: &'a str,
}

pub(super) struct Page<T> {
    pub(super) state: Arc<State>,
    pub(super) items: Vec<T>,
    pub(super) next_token: String,
}

/// The most items that a request's `page_size` allows.
pub(super) fn page_size(asked: u32) -> Result<usize, Fault> {
    Fault::check_limit("page_size", asked as usize, MAX_PAGE_SIZE)?;
    Ok(if asked == 0 {
        DEFAULT_PAGE_SIZE
    } else {
        asked as usize
    })
}

#[derive(Default)]
pub(super) struct Pager {
    pinned: Mutex<VecDeque<Arc<State>>>,
}

impl Pager {
    /// The items of one page of assets. `current` serves a first page.
    pub(super) fn page<T: Message, Items: IntoIterator<Item = T>>(
        &self,
        current: Arc<State>,
        request: &PageRequest,
        items_of: impl Fn(&State, &AssetState) -> Items,
    ) -> Result<Page<T>, Faults> {
        let size = page_size(request.size)?;
        let (state, after) = self.resume(current, request.token)?;
        let named = read_list(request.assets, MAX_ASSETS, |code| {
            state.asset("", code).map(|asset| asset.code())
        });
        let named: BTreeSet<_> = named
            .map_err(|faults| faults.under("assets"))?
            .into_iter()
            .collect();

        let mut assets = state
            .assets_after(after)
            .filter(|asset| named.is_empty() || named.contains(asset.code()));
        let (mut items, mut bytes, mut last) = (Vec::new(), 0, after);
        for asset in assets.by_ref().take(size) {
            items.extend(
                items_of(&state, asset)
                    .into_iter()
                    .inspect(|item| bytes += item.encoded_len()),
            );
            last = asset.code();
            if bytes >= PAGE_BYTES {
                break;
            }
        }
        let next_token = assets
            .next()
            .map(|_| format!("{}:{last}", self.pin(&state)))
            .unwrap_or_default();
        Ok(Page {
            state: Arc::clone(&state),
            items,
            next_token,
        })
    }

    pub(super) fn pin(&self, state: &Arc<State>) -> u64 {
        let mut pinned = self.pinned.lock();
        pinned.retain(|other| other.sequence() != state.sequence());
        pinned.truncate(MAX_PINNED_STATES - 1);
        pinned.push_front(Arc::clone(state));
        state.sequence()
    }

    /// The state that a token belongs to, and the code after which its page starts.
    pub(super) fn resume<'a>(
        &self,
        current: Arc<State>,
        token: &'a str,
    ) -> Result<(Arc<State>, &'a str), Fault> {
        if token.is_empty() {
            return Ok((current, ""));
        }
        let parts = token
            .split_once(':')
            .and_then(|(sequence, after)| Some((sequence.parse::<u64>().ok()?, after)));
        let (sequence, after) = parts.ok_or_else(|| {
            Fault::invalid("page_token", token, "must be a page's next_page_token")
        })?;
        let state = self
            .pinned
            .lock()
            .iter()
            .chain([&current])
            .find(|state| state.sequence() == sequence)
            .cloned();
        let expired = || {
            Fault::new(
                FaultKind::Conflict,
                "page_token",
                token,
                "has expired; start again from the first page",
            )
        };
        Ok((state.ok_or_else(expired)?, after))
    }
}
