//! The documents of one asset's option series.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::shelf::{Declared, Document, One, Put, Shelf};
use super::{AssetState, State};
use crate::market::{Code, Fault, Faults, Price, Rules};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, FitOutcome};
use crate::vol::Parameters;
use crate::wire::volatility::SeriesTerms;

/// One asset's option series. A clone shares them all with its original.
#[derive(Debug, Clone, Default)]
pub(crate) struct AssetOptions(Arc<BTreeMap<Code, Series>>);

/// One series. The record that lists it, or changes its model, also gives it its first curve.
#[derive(Debug, Clone)]
pub(crate) struct Series {
    listing: Arc<Document<v1::OptionSeries>>,
    curve: Arc<Document<v1::Curve>>,
    settlement: One<v1::OptionSettlement>,
}

impl Put<v1::OptionSeries> for AssetOptions {
    fn put(&mut self, message: &v1::OptionSeries) -> Result<(), Faults> {
        let (code, all) = (message.key()?, Arc::make_mut(&mut self.0));
        let old = all.remove(&code);
        if !message.has_left() {
            let mut series = Series {
                listing: Document::read(message)?,
                curve: Document::read(&v1::Curve::default())?,
                settlement: None,
            };
            if let Some(old) = old {
                // Under another model the old parameters mean something else.
                if old.terms().price_scale == series.terms().price_scale {
                    series.curve = old.curve;
                }
                series.settlement = old.settlement;
            }
            all.insert(code, series);
        }
        Ok(())
    }
}

impl Put<v1::Curve> for AssetOptions {
    fn put(&mut self, curve: &v1::Curve) -> Result<(), Faults> {
        self.listed(&curve.series)?.curve = Document::read(curve)?;
        Ok(())
    }
}

impl Put<v1::OptionSettlement> for AssetOptions {
    fn put(&mut self, settlement: &v1::OptionSettlement) -> Result<(), Faults> {
        self.listed(&settlement.series)?.settlement = Some(Document::read(settlement)?);
        Ok(())
    }
}

impl Shelf for AssetOptions {
    fn bodies(&self) -> impl Iterator<Item = Body> {
        self.series().flat_map(|series| {
            [
                series.published().clone().into(),
                series.curve().clone().into(),
            ]
            .into_iter()
            .chain(series.settlement.bodies())
        })
    }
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

    fn listed(&mut self, code: &str) -> Result<&mut Series, Fault> {
        Arc::make_mut(&mut self.0)
            .get_mut(code)
            .ok_or_else(|| Fault::invalid("event", code, "concerns a series that is not listed"))
    }

    pub(crate) fn series_codes(&self) -> impl Iterator<Item = &Code> {
        self.0.keys()
    }

    /// Whether the feed may report orders on this strike of this series.
    pub(crate) fn lists(&self, series: &str, strike: Price) -> bool {
        self.find(series)
            .is_some_and(|series| series.terms().strikes.binary_search(&strike).is_ok())
    }

    /// Whether nothing has been published for these series since `earlier`.
    pub(crate) fn is_same_as(&self, earlier: &Self) -> bool {
        Arc::ptr_eq(&self.0, &earlier.0)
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
        &self.curve.message
    }

    pub(crate) fn settlement(&self) -> Option<&v1::OptionSettlement> {
        Some(&self.settlement.as_ref()?.message)
    }

    pub(crate) fn parameters(&self) -> Option<Parameters> {
        self.curve.value
    }

    pub(crate) fn is_manual(&self) -> bool {
        self.curve().outcome() == FitOutcome::Manual
    }

    pub(crate) fn has_expired(&self, time: Timestamp) -> bool {
        time >= self.terms().expiry
    }

    /// The event that takes it off the market.
    pub(crate) fn delisting(&self, change_sequence: u64) -> Body {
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

    /// The listed series that `follower` names as its reference.
    pub(crate) fn named_reference(&self, follower: &Series, rules: Rules) -> Option<&Series> {
        let (code, _) = follower.terms().reference.as_ref()?;
        let asset = self.find_series(code)?;
        let is_own = **asset.code() == *follower.published().asset;
        asset
            .options()
            .find(code)
            .filter(|_| is_own || rules.follows_other_assets())
    }

    /// The series that `follower` follows at `time`. One that has expired or left is followed no longer.
    pub(crate) fn reference_of(
        &self,
        follower: &Series,
        time: Timestamp,
        rules: Rules,
    ) -> Option<&Series> {
        self.named_reference(follower, rules)
            .filter(|reference| !reference.has_expired(time))
    }

    /// Every series with its asset.
    pub(crate) fn all_series(&self) -> impl Iterator<Item = (&AssetState, &Series)> {
        self.assets()
            .flat_map(|asset| asset.options().series().map(|series| (&**asset, series)))
    }
}
