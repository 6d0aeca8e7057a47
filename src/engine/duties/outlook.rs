//! The duty that rehearses the engine's next session, and says what will stop it while there is time to act.

use jiff::{SignedDuration, Timestamp};

use super::sampling::Rounds;
use super::schedule::{request, runs_sessions};
use super::{Duty, Host, Moment};
use crate::engine::book::read_book;
use crate::engine::{AssetState, Decider, Draft, Origin, Refusal, State};
use crate::market::SessionSlot;
use crate::proto::journal::command::Kind;
use crate::proto::journal::{RunSession, TakenSamples};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, AssetSamples, Segment, SessionOutlook};
use crate::wire::{write_date, write_fault, write_time};

/// How long before its first sample a session is first rehearsed.
const NOTICE: SignedDuration = SignedDuration::from_mins(30);
/// The least time between rehearsals.
const INTERVAL: SignedDuration = SignedDuration::from_secs(30);

#[derive(Default)]
pub(super) struct Outlook {
    last: Option<(Timestamp, Circumstances)>,
}

/// All that a rehearsal depends on.
#[derive(PartialEq)]
struct Circumstances {
    sequence: u64,
    /// The number of assets that can still expect samples.
    hopeful_count: usize,
}

impl Duty for Outlook {
    fn name(&self) -> &'static str {
        "outlook"
    }

    fn attend(&mut self, host: &dyn Host, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        let (state, now) = (host.state(), now.time);
        let slot = state
            .outstanding_session()
            .filter(|slot| runs_sessions(&state) && now < slot.end);
        let Some(slot) = slot else {
            // The schedule may have changed under a published outlook.
            let stale = state.session_outlook().filter(|_| !runs_sessions(&state));
            let withdrawn = stale.map(|outlook| SessionOutlook {
                faults: Vec::new(),
                ..outlook.clone()
            });
            return withdrawn
                .map_or(Ok(()), |outlook| publish(host, &state, outlook))
                .map(|()| None);
        };
        let rounds = |asset: &AssetState| Rounds::of(state.calendar(), asset, &slot);
        let Some(start) = state
            .unsettled(&slot)
            .map(|asset| rounds(asset).first - NOTICE)
            .min()
        else {
            return Ok(None);
        };
        if now < start {
            return Ok(Some(start));
        }

        let has_feed = read_book(host, Segment::Derivatives, now, |_| ()).is_some();
        let hopeful = || {
            state
                .unsettled(&slot)
                .filter(|asset| has_feed && now < rounds(asset).end)
        };
        let circumstances = Circumstances {
            sequence: state.sequence(),
            hopeful_count: hopeful().count(),
        };
        match &self.last {
            Some((_, last)) if *last == circumstances => {}
            Some((time, _)) if now < *time + INTERVAL => return Ok(Some(*time + INTERVAL)),
            _ => {
                self.last = Some((now, circumstances));
                let outlook = rehearse(&state, &slot, hopeful().map(AsRef::as_ref), now);
                publish(host, &state, outlook)?;
            }
        }
        Ok(hopeful().map(|asset| rounds(asset).end).min())
    }
}

/// What would go wrong if the session ran now, and the `hopeful` assets had their samples.
fn rehearse<'a>(
    state: &State,
    slot: &SessionSlot,
    hopeful: impl Iterator<Item = &'a AssetState>,
    now: Timestamp,
) -> SessionOutlook {
    let sampled = |asset: &AssetState| TakenSamples {
        samples: Some(AssetSamples {
            asset: asset.code().to_string(),
            ..Default::default()
        }),
        futures_sample_count: 1,
        spot_sample_count: 1,
    };
    let command = Kind::RunSession(RunSession {
        request: Some(request(state, slot)),
        taken: hopeful.map(sampled).collect(),
    });
    let origin = Origin {
        dry_run: true,
        ..Origin::engine()
    };
    let faults: Vec<v1::Fault> = match Decider::of(command, state).decide(state, &origin, now) {
        Err(faults) => faults.iter().map(write_fault).collect(),
        Ok(decided) => {
            let events = decided
                .into_iter()
                .flat_map(|decided| decided.record.events);
            let reports = events.filter_map(|event| match event.body {
                Some(Body::Session(report)) => Some(report.faults),
                _ => None,
            });
            reports.flatten().collect()
        }
    };
    SessionOutlook {
        date: Some(write_date(slot.date)),
        session: slot.name.to_string(),
        start_time: Some(write_time(slot.start)),
        faults,
    }
}

/// Publishes an outlook if it is news, and unless a session has run meanwhile.
fn publish(host: &dyn Host, state: &State, outlook: SessionOutlook) -> Result<(), Refusal> {
    if state
        .session_outlook()
        .map_or(outlook.faults.is_empty(), |known| *known == outlook)
    {
        return Ok(());
    }
    if let Some(first) = outlook.faults.first() {
        let fault_count = outlook.faults.len();
        tracing::error!(
            session = outlook.session,
            fault_count,
            asset = first.asset,
            rule = first.rule,
            "the coming session is going to fail"
        );
    }
    let seen = state.outstanding_session();
    let is_wanted = move |draft: &Draft| draft.state().outstanding_session() == seen;
    host.act(Decider::provided(
        Kind::ForeseeSession(outlook),
        state,
        is_wanted,
    ))
    .map(drop)
}
