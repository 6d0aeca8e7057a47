//! A subscriber that rebuilds the state from events, and checks the invariants on each.

use std::collections::{BTreeMap, BTreeSet};

use clearing_engine::proto::v1::event::Body;
use clearing_engine::proto::v1::*;
use jiff::{SignedDuration, Timestamp};
use tonic::Streaming;

use super::ledger::Ledger;
use crate::support::{Server, time_of};
use crate::{is_working, name_of, subscribe};

const MAX_HALT: SignedDuration = SignedDuration::from_mins(15);

/// The latest body by asset and by what it is about.
type Documents = BTreeMap<(String, String), Body>;

pub struct Witness {
    stream: Streaming<SubscribeResponse>,
    sequence: u64,
    documents: Documents,
    max_shifts: u32,
    /// What has happened at least once, so that a run cannot pass by doing nothing.
    seen: BTreeSet<String>,
    pub ledger: Ledger,
}

impl Witness {
    pub async fn join(server: &Server, max_shifts: u32) -> Self {
        let mut stream = subscribe(server, None).await;
        let (sequence, documents) = snapshot(&mut stream).await;
        let mut ledger = Ledger::default();
        let event = |((asset, _), body): (&(String, String), &Body)| Event {
            asset: asset.clone(),
            body: Some(body.clone()),
        };
        ledger.enter(&documents.iter().map(event).collect::<Vec<_>>());
        Self {
            ledger,
            stream,
            sequence,
            documents,
            max_shifts,
            seen: BTreeSet::new(),
        }
    }

    pub async fn reconnect(&mut self, server: &Server) {
        self.stream = subscribe(server, Some(self.sequence)).await;
    }

    pub async fn catch_up(&mut self, server: &Server) {
        let head = server.status().await.sequence;
        while self.sequence < head {
            let part = self.stream.message().await.unwrap().unwrap();
            // Only reference data that changes nothing makes a record with no events, and none is sent.
            assert_eq!((part.sequence, part.complete), (self.sequence + 1, true));
            self.sequence = part.sequence;
            self.ledger.enter(&part.events);
            for event in part.events {
                self.check(&event, time_of(part.time));
                store(&mut self.documents, event);
            }
        }
    }

    /// The rebuilt state equals the server's, by its snapshot and by its reads.
    pub async fn check_against(&self, server: &Server) {
        assert_eq!(
            snapshot(&mut subscribe(server, None).await).await,
            (self.sequence, self.documents.clone())
        );
        let listed = server
            .bounds()
            .list_bounds(ListBoundsRequest::default())
            .await
            .unwrap()
            .into_inner();
        for bounds in listed.bounds {
            assert_eq!(
                self.document(&bounds.asset, "bounds"),
                Some(&Body::Bounds(bounds.clone()))
            );
        }
    }

    pub fn check_all_was_seen(&self) {
        assert!(
            self.documents
                .values()
                .all(|body| !matches!(body, Body::Halt(_))),
            "a halt has no resumption"
        );
        for what in [
            "triggered shift",
            "requested shift",
            "override",
            "cap",
            "halt",
            "resumption",
            "session",
        ] {
            assert!(self.seen.contains(what), "the run had no {what}");
        }
    }

    fn document(&self, asset: &str, name: &str) -> Option<&Body> {
        self.documents.get(&(asset.to_owned(), name.to_owned()))
    }

    fn check(&mut self, event: &Event, now: Timestamp) {
        let body = event.body.as_ref().unwrap();
        self.seen.insert(name_of(body));
        match (body, self.document(&event.asset, "halt")) {
            (Body::Bounds(bounds), _) => self.check_bounds(bounds),
            (Body::Halt(halt), _) => {
                assert!(time_of(halt.resume_time).duration_since(now) <= MAX_HALT)
            }
            (Body::Resumption(_), Some(Body::Halt(halt))) => assert!(
                now <= time_of(halt.resume_time),
                "{halt:?} ended late, at {now}"
            ),
            (Body::Resumption(_), _) => panic!("{} resumed with no halt", event.asset),
            _ => {}
        }
    }

    fn check_bounds(&mut self, bounds: &AssetBounds) {
        let after = ranges(bounds);
        assert!(
            after.iter().all(|(lower, upper)| lower < upper),
            "{bounds:#?}"
        );
        let most_shifts = bounds.futures_shift_count.max(bounds.spread_shift_count);
        assert!(most_shifts <= self.max_shifts);
        self.seen
            .extend((most_shifts == self.max_shifts).then(|| "cap".to_owned()));

        let Some(Body::Bounds(before)) = self.document(&bounds.asset, "bounds") else {
            panic!("no earlier bounds")
        };
        let what = match bounds
            .adjustments
            .last()
            .filter(|made| made.sequence == self.sequence)
            .and_then(|made| made.change.as_ref())
        {
            Some(adjustment::Change::Shift(shift)) => {
                let holds = |(old, new): (&(f64, f64), &(f64, f64))| {
                    new.0 <= old.0 + 1e-9 && new.1 >= old.1 - 1e-9
                };
                assert!(
                    ranges(before).iter().zip(&after).all(holds),
                    "a shift narrowed {before:#?} to {bounds:#?}"
                );
                if shift.trigger.is_some() {
                    "triggered shift"
                } else {
                    "requested shift"
                }
            }
            Some(adjustment::Change::AppliedOverride(_)) => "override",
            None => "reset",
        };
        self.seen.insert(what.to_owned());
    }
}

pub fn ends(corridor: &Option<PriceBounds>) -> (f64, f64) {
    corridor
        .as_ref()
        .map(|corridor| {
            (
                corridor.lower.parse().unwrap(),
                corridor.upper.parse().unwrap(),
            )
        })
        .unwrap()
}

/// Every lower and upper bound of an asset.
fn ranges(bounds: &AssetBounds) -> Vec<(f64, f64)> {
    let models = bounds
        .contracts
        .iter()
        .flat_map(|entry| entry.market_risk.iter().chain(&entry.interest_risk));
    let corridors = bounds
        .contracts
        .iter()
        .map(|entry| &entry.corridor)
        .chain(bounds.spreads.iter().map(|entry| &entry.corridor));
    models
        .map(|range| (range.lower, range.upper))
        .chain(corridors.map(ends))
        .collect()
}

async fn snapshot(stream: &mut Streaming<SubscribeResponse>) -> (u64, Documents) {
    let (part, mut documents) = (stream.message().await.unwrap().unwrap(), Documents::new());
    assert!(part.snapshot && part.complete);
    part.events
        .into_iter()
        .for_each(|event| store(&mut documents, event));
    (part.sequence, documents)
}

/// Follows the rules that the comments on `Event` give a client.
fn store(documents: &mut Documents, event: Event) {
    if is_working(&event) {
        return;
    }
    let (asset, body) = (event.asset, event.body.unwrap());
    let name = match &body {
        Body::Resumption(_) => "halt".to_owned(),
        Body::Proposal(proposal) => format!("proposal {}", proposal.id),
        Body::FinalSettlement(last) => format!("final {}", last.contract),
        other => name_of(other),
    };
    if let Body::Session(report) = &body {
        let notice = (String::new(), "missedsession".to_owned());
        match report.standing_miss.clone() {
            Some(missed) => documents.insert(notice, Body::MissedSession(missed)),
            None => documents.remove(&notice),
        };
    }
    match &body {
        Body::SessionOutlook(outlook) if outlook.faults.is_empty() => {
            documents.remove(&(asset, name))
        }
        Body::Proposal(proposal)
            if !matches!(
                proposal.state(),
                ProposalState::Proposed | ProposalState::Announced
            ) =>
        {
            documents.remove(&(asset, name))
        }
        _ => documents.insert((asset, name), body),
    };
}
