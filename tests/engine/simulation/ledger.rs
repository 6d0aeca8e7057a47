//! What must hold of sessions, whatever slips are made. It sees only what a subscriber does.

use std::collections::{BTreeMap, BTreeSet};

use clearing_engine::proto::v1::event::Body;
use clearing_engine::proto::v1::*;

#[derive(Default)]
pub struct Ledger {
    /// Each asset's latest bounds, and those that its latest session started from.
    bounds: BTreeMap<String, AssetBounds>,
    before_session: BTreeMap<String, AssetBounds>,
    /// The day of the month, the session and the asset, for all that were settled or reported missed.
    accounted: BTreeSet<(i32, String, String)>,
    /// What has happened at least once.
    pub seen: BTreeSet<&'static str>,
}

impl Ledger {
    /// Takes the events of one record.
    pub fn enter(&mut self, events: &[Event]) {
        for event in events {
            match event.body.as_ref().unwrap() {
                Body::Bounds(bounds) => {
                    drop(self.bounds.insert(event.asset.clone(), bounds.clone()))
                }
                Body::Settlement(settlement) => {
                    self.enter_settlement(settlement);
                    self.check_concerns(settlement, events);
                }
                Body::MissedSession(missed) => {
                    self.seen.insert("missed session");
                    let entry = |asset: &String| {
                        (
                            missed.date.unwrap().day,
                            missed.session.clone(),
                            asset.clone(),
                        )
                    };
                    self.accounted.extend(missed.assets.iter().map(entry));
                }
                Body::FinalSettlement(_) => drop(self.seen.insert("expiry")),
                _ => {}
            }
        }
    }

    /// No scale moves by more than section 2.11 allows.
    fn enter_settlement(&mut self, settlement: &Settlement) {
        let asset = &settlement.asset;
        self.accounted.insert((
            settlement.date.unwrap().day,
            settlement.session().to_owned(),
            asset.clone(),
        ));
        match settlement.correction {
            Some(_) => drop(self.seen.insert("correction")),
            None => drop(
                self.before_session
                    .insert(asset.clone(), self.bounds[asset].clone()),
            ),
        }
        let before = &self.before_session[asset];
        let first = &before.contracts[0];
        let centre =
            before.spot + first.risk_centre - first.settlement_price.parse::<f64>().unwrap();
        let reach = before.current_margin_rates[0] * first.scale;
        let [lowest, highest] =
            [centre - reach, centre + reach].map(|end| end.max(before.spot / 2.0));
        assert!(
            (lowest - 1e-9..=highest + 1e-9).contains(&settlement.spot),
            "{before:#?} became {settlement:#?}"
        );
    }

    /// Nothing is held without a concern.
    fn check_concerns(&mut self, settlement: &Settlement, events: &[Event]) {
        let standing = events.iter().filter_map(|event| match &event.body {
            Some(Body::Concerns(standing)) if event.asset == settlement.asset => {
                Some(&standing.concerns)
            }
            _ => None,
        });
        let raised: Vec<_> = standing
            .flatten()
            .map(|concern| (concern.code(), &*concern.subject))
            .collect();
        let spot = format!("{}:SPOT", settlement.asset);
        let futures = settlement
            .prices
            .iter()
            .map(|price| (&*price.contract, &price.explanation));
        for (subject, explanation) in futures.chain([(&*spot, &settlement.spot_explanation)]) {
            for step in &explanation.as_ref().unwrap().steps {
                let (code, what) = match step.kind() {
                    StepKind::HeldToRiskBounds => (ConcernCode::PriceHeld, "held price"),
                    StepKind::SpotHeld => (ConcernCode::SpotHeld, "held Spot"),
                    _ => continue,
                };
                self.seen.insert(what);
                assert!(
                    raised.contains(&(code, subject)),
                    "{subject} was held in silence: {raised:?}"
                );
            }
        }
    }

    /// Every asset was settled or reported missed in both sessions of each of these days of the month.
    pub fn check_accounted(&self, days: &[i32]) {
        for (&day, asset) in days
            .iter()
            .flat_map(|day| self.bounds.keys().map(move |asset| (day, asset)))
        {
            for session in ["day", "evening"] {
                let entry = (day, session.to_owned(), asset.clone());
                assert!(
                    self.accounted.contains(&entry),
                    "nothing was said of {entry:?}"
                );
            }
        }
    }
}
