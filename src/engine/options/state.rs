//! The documents of one asset's option series.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use crate::engine::state::Document;
use crate::engine::{AssetState, State};
use crate::market::{Code, Fault, Faults, Price};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, FitOutcome};
use crate::risk::{AssetBounds, ContractBounds};
use crate::vol::Parameters;
use crate::wire::required;
use crate::wire::volatility::{SeriesTerms, read_parameters, read_series};

/// One asset's option series. A clone shares them all with its original.
#[derive(Debug, Clone, Default)]
pub(crate) struct AssetOptions(Arc<BTreeMap<Code, Series>>);

/// One series. The record that lists it also gives it its first curve.
#[derive(Debug, Clone)]
pub(crate) struct Series {
    listing: Arc<Document<v1::OptionSeries, SeriesTerms>>,
    curve: Arc<v1::Curve>,
    settlement: Option<Arc<v1::OptionSettlement>>,
}

impl AssetOptions {
    /// The series, in order of code.
    pub(crate) fn series(&self) -> impl ExactSizeIterator<Item = &Series> {
        self.0.values()
    }

    /// Each series' published curve.
    pub(crate) fn curves(&self) -> impl Iterator<Item = &v1::Curve> {
        self.series().map(Series::curve)
    }

    pub(crate) fn find(&self, code: &str) -> Option<&Series> {
        self.0.get(code)
    }

    pub(in crate::engine) fn apply(&mut self, body: &Body) -> Result<(), Faults> {
        match body {
            Body::Series(message) => self.list(message)?,
            Body::Curve(curve) => self.listed(&curve.series)?.curve = Arc::new(curve.clone()),
            Body::OptionSettlement(settlement) => {
                self.listed(&settlement.series)?.settlement = Some(Arc::new(settlement.clone()))
            }
            _ => return Err(Fault::invalid("event", "", "does not belong to an asset").into()),
        }
        Ok(())
    }

    fn list(&mut self, message: &v1::OptionSeries) -> Result<(), Faults> {
        let terms = required(message.definition.as_ref(), read_series)?;
        let all = Arc::make_mut(&mut self.0);
        let (curve, settlement) = all
            .remove(&terms.code)
            .map(|old| (old.curve, old.settlement))
            .unwrap_or_default();
        if !message.delisted {
            let code = terms.code.clone();
            all.insert(
                code,
                Series {
                    listing: Arc::new(Document {
                        message: message.clone(),
                        value: terms,
                    }),
                    curve,
                    settlement,
                },
            );
        }
        Ok(())
    }

    fn listed(&mut self, code: &str) -> Result<&mut Series, Fault> {
        Arc::make_mut(&mut self.0)
            .get_mut(code)
            .ok_or_else(|| Fault::invalid("event", code, "concerns a series that is not listed"))
    }

    pub(in crate::engine) fn snapshot(&self) -> Vec<Body> {
        let documents = |series: &Series| {
            let settlement = series.settlement().cloned().map(Body::OptionSettlement);
            [
                Body::Series(series.published().clone()),
                Body::Curve(series.curve().clone()),
            ]
            .into_iter()
            .chain(settlement)
        };
        self.series().flat_map(documents).collect()
    }

    pub(in crate::engine) fn series_codes(&self) -> impl Iterator<Item = &Code> {
        self.0.keys()
    }

    /// Whether the feed may report orders on this strike of this series.
    pub(in crate::engine) fn lists(&self, series: &str, strike: Price) -> bool {
        self.find(series)
            .is_some_and(|series| series.terms().strikes.binary_search(&strike).is_ok())
    }

    /// Whether nothing has been published for these series since `earlier`.
    pub(super) fn is_same_as(&self, earlier: &Self) -> bool {
        Arc::ptr_eq(&self.0, &earlier.0)
    }

    /// The series that `follower` follows at `time`. One that has expired or left is followed no longer.
    pub(super) fn reference_of(&self, follower: &Series, time: Timestamp) -> Option<&Series> {
        let (code, _) = follower.terms().reference.as_ref()?;
        self.find(code)
            .filter(|reference| !reference.has_expired(time))
    }
}

impl Series {
    pub(crate) fn code(&self) -> &Code {
        &self.terms().code
    }

    pub(crate) fn terms(&self) -> &SeriesTerms {
        &self.listing.value
    }

    pub(crate) fn published(&self) -> &v1::OptionSeries {
        &self.listing.message
    }

    pub(crate) fn curve(&self) -> &v1::Curve {
        &self.curve
    }

    pub(crate) fn settlement(&self) -> Option<&v1::OptionSettlement> {
        self.settlement.as_deref()
    }

    pub(super) fn parameters(&self) -> Option<Parameters> {
        read_parameters(self.curve.parameters?).ok()
    }

    pub(super) fn is_manual(&self) -> bool {
        self.curve.outcome() == FitOutcome::Manual
    }

    pub(super) fn has_expired(&self, time: Timestamp) -> bool {
        time >= self.terms().expiry
    }

    /// The event that takes it off the market.
    pub(super) fn delisting(&self, change_sequence: u64) -> Body {
        Body::Series(v1::OptionSeries {
            delisted: true,
            change_sequence,
            ..self.published().clone()
        })
    }
}

impl State {
    /// The series that a request's `field` names, with its asset.
    pub(crate) fn series(&self, field: &str, code: &str) -> Result<(&AssetState, &Series), Fault> {
        let asset = self.asset_of_series(field, code)?;
        let series = asset
            .options()
            .find(code)
            .expect("the index holds only listed series");
        Ok((asset, series))
    }

    /// Every series with its asset.
    pub(super) fn all_series(&self) -> impl Iterator<Item = (&AssetState, &Series)> {
        self.assets()
            .flat_map(|asset| asset.options().series().map(|series| (&**asset, series)))
    }
}

pub(super) fn future_in<'a>(bounds: &'a AssetBounds, future: &str) -> Option<&'a ContractBounds> {
    bounds
        .contracts
        .iter()
        .find(|contract| *contract.contract == *future)
}
