//! What each page is given to draw. `web/views.d.ts` states the same shapes for the scripts.

use std::sync::Arc;

use jiff::Timestamp;
use prost::Message;
use prost_reflect::SerializeOptions;
use serde_json::{Value, json};

use super::concerns;
use super::day::Day;
use crate::engine::{AssetState, Caller, State};
use crate::margin::future_margins;
use crate::market::Fault;
use crate::proto::v1::{self, AssetStatus, InstrumentStatus, PriceBounds, StepKind};
use crate::runtime::Runtime;
use crate::wire::margin::write_future_margins;
use crate::wire::{describe_step, reflect, write_time};

/// Fixings that the rates page lists: a month of six tenors.
const MAX_FIXINGS: usize = 132;

/// One state of the market, at one moment.
pub(super) struct Scene {
    pub(super) runtime: Arc<Runtime>,
    pub(super) state: Arc<State>,
    pub(super) now: Timestamp,
}

/// A message in protobuf's own JSON form, with zeros and empty lists spelled out.
pub(super) fn json_of(message: &impl Message) -> Value {
    let options = SerializeOptions::new().skip_default_fields(false);
    reflect(message)
        .serialize_with_options(serde_json::value::Serializer, &options)
        .unwrap_or_default()
}

impl Scene {
    pub(super) fn frame(&self, server: v1::GetStatusResponse, caller: &Caller) -> Value {
        let server = v1::GetStatusResponse {
            sequence: self.state.sequence(),
            time: Some(write_time(self.now)),
            ..server
        };
        json!({
            "server": json_of(&server),
            "timeZone": self.state.published_calendar().time_zone(),
            "caller": caller.is_authenticated.then_some(&caller.name),
            "latestSession": self.state.latest_session().map(json_of),
            "missedSession": self.state.missed_session().map(json_of),
        })
    }

    pub(super) fn market(&self, day: &Day) -> Value {
        let rows = self
            .state
            .assets()
            .map(|asset| row(asset, &self.status(asset)));
        let standing = self.state.assets().filter_map(|asset| asset.concerns());
        let concerns = concerns::ranked(standing.chain(self.state.concerns("")));
        json!({"concerns": concerns, "assets": rows.collect::<Value>(), "heldCommands": self.held_commands(None), "feeds": self.feeds(), "day": day.to_json(self, None)})
    }

    pub(super) fn asset(&self, code: &str, day: &Day) -> Result<Value, Fault> {
        let asset = self.state.asset("asset", code)?;
        let (status, margins) = (
            self.status(asset),
            future_margins(asset.definition(), asset.bounds()),
        );
        Ok(json!({
            "row": row(asset, &status),
            "concerns": concerns::ranked(asset.concerns().into_iter()),
            "heldCommands": self.held_commands(Some(code)),
            "bounds": json_of(asset.published_bounds()),
            "margins": margins.iter().flatten().map(|own| json_of(&write_future_margins(own))).collect::<Value>(),
            "instruments": instruments(asset, &status).map(Instrument::to_json).collect::<Value>(),
            "settlement": asset.settlement().map(json_of),
            "stepWordings": step_wordings(),
            "curves": curves(asset).collect::<Value>(),
            "feeds": self.feeds(),
            "day": day.to_json(self, Some(code)),
        }))
    }

    pub(super) fn volatility(&self) -> Value {
        json!({"curves": self.state.assets().flat_map(|asset| curves(asset)).collect::<Value>()})
    }

    pub(super) fn rates(&self) -> Value {
        let rates = self.state.rates();
        let with_doubts = |fixing: &v1::RusfarFixing| {
            let mut json = json_of(fixing);
            json["doubts"] = fixing.doubts().into();
            json
        };
        json!({
            "fixings": rates.fixings().rev().take(MAX_FIXINGS).map(with_doubts).collect::<Value>(),
            "probabilities": rates.probabilities().map(json_of),
        })
    }

    /// The commands that strict mode holds, or those of them that would change one asset.
    fn held_commands(&self, code: Option<&str>) -> Value {
        let changes_asset = |held: &&v1::Proposal| {
            let mut assets = held.held_command().into_iter().flat_map(|it| &it.assets);
            code.is_none_or(|code| assets.any(|asset| asset == code))
        };
        let held = self.state.proposals_of("").filter(changes_asset);
        held.map(listed).collect()
    }

    fn status(&self, asset: &AssetState) -> AssetStatus {
        self.runtime.asset_status(&self.state, asset, self.now)
    }

    fn feeds(&self) -> Value {
        self.runtime.feed_statuses().iter().map(json_of).collect()
    }
}

/// An asset in one line. Of its instruments only the one nearest to a bound is sent, to keep a large market light.
fn row(asset: &AssetState, status: &AssetStatus) -> Value {
    let (bounds, parameters) = (asset.published_bounds(), asset.definition().parameters());
    let nearest = instruments(asset, status).min_by(|one, other| {
        one.due()
            .cmp(&other.due())
            .then(one.room().total_cmp(&other.room()))
    });
    json!({
        "code": bounds.asset,
        "contracts": bounds.contracts.iter().map(|entry| entry.contract.as_str()).collect::<Value>(),
        "state": status.state().as_str_name(),
        "concerns": concerns::counted(asset.concerns()),
        "halt": asset.halt().map(json_of),
        "nearest": nearest.map(Instrument::to_json),
        "marginRate": bounds.current_margin_rates.first(),
        "futuresShifts": {"used": bounds.futures_shift_count, "cap": parameters.futures_shifts.max_shifts},
        "spreadShifts": {"used": bounds.spread_shift_count, "cap": parameters.spread_shifts.max_shifts},
        "hasPendingParameters": asset.pending_definition().is_some(),
        "proposals": asset.proposals().map(listed).collect::<Value>(),
    })
}

fn listed(proposal: &v1::Proposal) -> Value {
    json_of(&v1::Proposal {
        bounds: None,
        ..proposal.without_inputs()
    })
}

/// Each kind of step with its section and its words, in which "…" stands for the step's source.
fn step_wordings() -> Value {
    let kinds = (0..).map_while(|number| StepKind::try_from(number).ok());
    kinds
        .map(|kind| (kind.as_str_name(), json!(describe_step(kind, "…"))))
        .collect()
}

/// The picture shows the strikes, so they are left out.
fn curves(asset: &AssetState) -> impl Iterator<Item = Value> {
    asset.options().curves().map(|curve| {
        json_of(&v1::Curve {
            strikes: Vec::new(),
            ..curve.clone()
        })
    })
}

#[derive(Clone, Copy)]
struct Instrument<'a> {
    corridor: &'a PriceBounds,
    /// The digits after the point of its asset's finest price step.
    decimals: u32,
    status: &'a InstrumentStatus,
}

/// A status lists futures and then spreads, in the order of the bounds.
fn instruments<'a>(
    asset: &'a AssetState,
    status: &'a AssetStatus,
) -> impl Iterator<Item = Instrument<'a>> {
    let bounds = asset.published_bounds();
    let steps = asset
        .bounds()
        .contracts
        .iter()
        .map(|entry| entry.min_step.price().get().normalize().scale());
    let decimals = steps.max().unwrap_or(0);
    let corridors = bounds
        .contracts
        .iter()
        .map(|entry| &entry.corridor)
        .chain(bounds.spreads.iter().map(|entry| &entry.corridor));
    corridors
        .zip(&status.instruments)
        .filter_map(move |(corridor, status)| {
            Some(Instrument {
                corridor: corridor.as_ref()?,
                decimals,
                status,
            })
        })
}

impl Instrument<'_> {
    /// When its first timer falls due, in seconds; last of all if none runs.
    fn due(self) -> i64 {
        self.status
            .timers
            .first()
            .and_then(|timer| timer.due_time)
            .map_or(i64::MAX, |time| time.seconds)
    }

    /// The smaller of its gaps, as a share of the corridor's width; infinite with no quotes.
    fn room(self) -> f64 {
        let number = |price: &str| price.parse().unwrap_or(f64::INFINITY);
        let gap = number(self.status.upper_gap()).min(number(self.status.lower_gap()));
        gap / (number(&self.corridor.upper) - number(&self.corridor.lower))
    }

    fn to_json(self) -> Value {
        json!({"corridor": json_of(self.corridor), "decimals": self.decimals, "status": json_of(self.status)})
    }
}
