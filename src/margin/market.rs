//! The assets of one state of the market, and the index of their instruments by name.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;

use super::holding::{Instrument, Side};
use super::{AssetInputs, AssetScenarios, SeriesInputs, TableBudget};
use crate::market::limits::{MAX_ASSETS, MAX_CODE_CHARS};
use crate::market::{Code, Fault, FaultKind, Faults, Price};

/// Up to this many strikes, reading them all waits for memory less than a binary search does.
const MAX_SCANNED_STRIKES: usize = 128;

/// The assets of one consistent state of the market. A clone shares their tables.
#[derive(Debug, Clone, Default)]
pub struct Market {
    /// By group and then by code, so that a sorted portfolio has each unit's positions together.
    pub(super) assets: Arc<[Arc<AssetScenarios>]>,
    names: Arc<Names>,
}

#[derive(Debug, Default)]
struct Names {
    futures: HashMap<Key, Listing>,
    series: HashMap<Key, Listing>,
    /// For each asset, the place of the first in its group.
    groups: Vec<usize>,
}

/// A code and its length, held in the map itself.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Key([u8; MAX_CODE_CHARS], u8);

#[derive(Debug, PartialEq)]
struct Listing {
    /// The future, or a series' first option.
    first: Instrument,
    expiry_time: Option<Timestamp>,
    /// A series' strikes, unless something keeps it from being margined.
    strikes: Box<[f64]>,
}

impl Market {
    /// A market of these assets, whose tables may take [`TableBudget::default`].
    pub fn new(assets: impl IntoIterator<Item = AssetInputs>) -> Result<Self, Faults> {
        let (budget, mut faults) = (TableBudget::default(), Faults::default());
        let assets = assets.into_iter();
        let assets = assets.filter_map(|inputs| faults.keep(AssetScenarios::new(inputs, &budget)));
        let assets = assets.map(Arc::new).collect();
        faults.check()?;
        Self::default().with_assets(assets)
    }

    /// A market of `assets`, which may be shared with this one. It shares the index too, if they list the same instruments.
    pub fn with_assets(&self, mut assets: Vec<Arc<AssetScenarios>>) -> Result<Self, Faults> {
        Fault::check_limit("assets", assets.len(), MAX_ASSETS)?;
        assets.sort_by(|one, other| rank(one).cmp(&rank(other)));
        let is_alike = |(one, other): (&Arc<AssetScenarios>, &Arc<AssetScenarios>)| {
            Arc::ptr_eq(one, other)
                || (rank(one) == rank(other) && listings(0, one).eq(listings(0, other)))
        };
        let names = match assets.len() == self.assets.len()
            && assets.iter().zip(self.assets()).all(is_alike)
        {
            true => Arc::clone(&self.names),
            false => Arc::new(Names::new(&assets)?),
        };
        Ok(Self {
            assets: assets.into(),
            names,
        })
    }

    /// Its assets, by group and then by code.
    pub fn assets(&self) -> &[Arc<AssetScenarios>] {
        &self.assets
    }

    /// The asset of a future or an option.
    pub fn asset_of(&self, instrument: &str) -> Option<&Arc<AssetScenarios>> {
        let listing = match instrument.split_once(':') {
            None => self.names.futures.get(&Key::of(instrument)),
            Some((series, _)) => self.names.series.get(&Key::of(series)),
        };
        Some(&self.assets[listing?.first.asset()])
    }

    pub(super) fn first_option(&self, series: &str) -> Option<Instrument> {
        Some(self.names.series.get(&Key::of(series))?.first)
    }

    #[inline(always)]
    pub(super) fn share_a_group(&self, one: Instrument, other: Instrument) -> bool {
        self.names.groups[one.asset()] == self.names.groups[other.asset()]
    }

    /// The instrument with this name, if it can be margined at `time`.
    #[inline]
    pub(super) fn find(&self, name: &str, time: Timestamp) -> Result<Instrument, Fault> {
        let colon = name.bytes().position(|byte| byte == b':');
        let (code, rest) = name.split_at(colon.unwrap_or(name.len()));
        let index = if colon.is_some() {
            &self.names.series
        } else {
            &self.names.futures
        };
        let listing = index
            .get(&Key::of(code))
            .ok_or_else(|| self.unknown(name, code))?;
        if let Some(expiry) = listing.expiry_time.filter(|&expiry| expiry <= time) {
            return Err(Fault::precondition(
                "",
                name,
                format!("expired at {expiry}"),
            ));
        }
        let malformed = || {
            Fault::invalid(
                "",
                name,
                "must be SERIES:C:STRIKE for a call, or SERIES:P:STRIKE for a put",
            )
        };
        let side = match rest.as_bytes() {
            [] => return Ok(listing.first),
            [_, letter @ (b'C' | b'P'), b':', ..] => {
                [Side::Call, Side::Put][usize::from(*letter == b'P')]
            }
            _ => return Err(malformed()),
        };
        let strike = rest[3..]
            .parse::<Price>()
            .map_err(|_| malformed())?
            .to_f64();
        let index = match listing.strikes.len() {
            ..=MAX_SCANNED_STRIKES => listing
                .strikes
                .iter()
                .filter(|&&listed| listed < strike)
                .count(),
            _ => listing.strikes.partition_point(|&listed| listed < strike),
        };
        match listing.strikes.get(index) == Some(&strike) {
            true => Ok(listing.first.with_option(index, side)),
            false => Err(self.without_strike(name, listing.first, index)),
        }
    }

    /// Why an option is not in its series' index, where it would have stood at `index`.
    #[cold]
    fn without_strike(&self, name: &str, first: Instrument, index: usize) -> Fault {
        let asset = &self.assets[first.asset()];
        let series = asset.series_inputs(first);
        if let Err(rule) = asset.check_valued(series) {
            return Fault::precondition("", name, rule);
        }
        let nearest = series
            .strikes
            .iter()
            .take(index + 1)
            .skip(index.saturating_sub(1));
        let nearest: Vec<_> = nearest.map(|entry| entry.strike.to_string()).collect();
        let rule = format!(
            "has a strike that {} does not list; the nearest: {}",
            series.code,
            nearest.join(" and ")
        );
        Fault::not_found("", name, rule)
    }

    #[cold]
    fn unknown(&self, name: &str, code: &str) -> Fault {
        let futures = self.assets.iter().flat_map(|asset| &asset.inputs.futures);
        let series = futures.clone().flat_map(|future| &future.series);
        let (what, closest) = match name == code {
            _ if name.is_empty() => return Fault::missing(""),
            _ if name.contains('/') => {
                return Fault::invalid(
                    "",
                    name,
                    "is a calendar spread; give a position in each of its two futures",
                );
            }
            true if self.names.series.contains_key(&Key::of(code)) => {
                return Fault::invalid(
                    "",
                    name,
                    format!("is a series; name one of its options, as {code}:C:STRIKE"),
                );
            }
            true => (
                "future",
                Code::closest(code, futures.map(|future| &future.code)),
            ),
            false => (
                "option series",
                Code::closest(code, series.map(|series| &series.code)),
            ),
        };
        let hint = closest
            .map(|closest| format!("; did you mean {closest}?"))
            .unwrap_or_default();
        Fault::not_found(
            "",
            name,
            format!("names no {what} with a price: it is unknown or has expired{hint}"),
        )
    }
}

impl Key {
    #[inline(always)]
    fn of(code: &str) -> Self {
        let mut bytes = [0; MAX_CODE_CHARS];
        let length = code.len().min(MAX_CODE_CHARS);
        bytes[..length].copy_from_slice(&code.as_bytes()[..length]);
        Self(bytes, u8::try_from(code.len()).unwrap_or(u8::MAX))
    }
}

fn rank(asset: &AssetScenarios) -> (&Option<Code>, &Code) {
    (&asset.inputs.group, &asset.inputs.code)
}

/// The futures and the series of the asset at `place`.
fn listings(place: usize, asset: &AssetScenarios) -> impl Iterator<Item = (&Code, Listing)> {
    asset
        .inputs
        .futures
        .iter()
        .enumerate()
        .flat_map(move |(index, future)| {
            let first = Instrument::of_future(place, index);
            let series = move |(index, series): (usize, &SeriesInputs)| {
                let strikes = series.strikes.iter().map(|entry| entry.strike.to_f64());
                Listing {
                    first: first.with_series(index),
                    expiry_time: Some(series.expiry_time),
                    strikes: asset
                        .check_valued(series)
                        .map(|()| strikes.collect())
                        .unwrap_or_default(),
                }
            };
            let own = Listing {
                first,
                expiry_time: future.expiry_time,
                strikes: Box::default(),
            };
            let codes = future.series.iter().map(|series| &series.code);
            std::iter::once((&future.code, own))
                .chain(codes.zip(future.series.iter().enumerate().map(series)))
        })
}

impl Names {
    fn new(assets: &[Arc<AssetScenarios>]) -> Result<Self, Faults> {
        let (mut names, mut faults) = (Self::default(), Faults::default());
        let mut twice = |field, code: &Code| {
            faults.add(Fault::new(
                FaultKind::Duplicate,
                field,
                code,
                "is given twice",
            ))
        };
        let mut codes = HashSet::default();
        for (place, asset) in assets.iter().enumerate() {
            let group = &asset.inputs.group;
            names.groups.push(match place.checked_sub(1) {
                Some(before) if group.is_some() && assets[before].inputs.group == *group => {
                    names.groups[before]
                }
                _ => place,
            });
            if !codes.insert(&asset.inputs.code) {
                twice("asset", &asset.inputs.code);
            }
            for (code, listing) in listings(place, asset) {
                let (field, index) = match listing.first.is_option() {
                    true => ("series", &mut names.series),
                    false => ("contract", &mut names.futures),
                };
                if index.insert(Key::of(code), listing).is_some() {
                    twice(field, code);
                }
            }
        }
        faults.finish(Some(names))
    }
}
