//! What moves bounds between sessions: shifts (sections 4.2 and 4.3) and overrides (section 5).

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use super::AssetBounds;
use crate::market::limits::MAX_OVERRIDES;
use crate::market::{
    AssetDefinition, AssetKind, AssetParameters, Code, ExactFactor, Factor, Fault, Faults,
    MarginRates, RiskCurve,
};

/// The way that a shift goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// Up, as buyers press.
    Up,
    /// Down, as sellers press.
    Down,
}

/// A calendar spread by its legs, written `NEAR/FAR`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SpreadCode {
    /// The near leg.
    pub near: Code,
    /// The far leg.
    pub far: Code,
}

impl FromStr for SpreadCode {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let legs = text
            .split_once('/')
            .and_then(|(near, far)| near.parse().ok().zip(far.parse().ok()));
        let (near, far) = legs
            .ok_or_else(|| Fault::invalid("", text, "must be two contract codes, as NEAR/FAR"))?;
        Ok(Self { near, far })
    }
}

impl fmt::Display for SpreadCode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.near, self.far)
    }
}

/// IRup and IRdown.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct InterestRisk {
    /// IRup.
    pub up: f64,
    /// IRdown.
    pub down: f64,
}

/// A shift of all an asset's futures, or of one calendar spread's far leg.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shift {
    /// Which way it goes.
    pub direction: Direction,
    /// The spread; `None` for a futures shift.
    pub spread: Option<SpreadCode>,
}

/// Risk rates set by the clearing house.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Override {
    /// New values of MRcurr.
    pub margin_rates: Option<MarginRates>,
    /// A new curve IR(m).
    pub interest_risk_rates: Option<RiskCurve>,
    /// New IRup and IRdown, in that order, for single contracts.
    pub contracts: BTreeMap<Code, (Factor, Factor)>,
    /// Whether it changes the parameters MR and IR(m) too.
    pub lasting: bool,
}

impl Override {
    /// Whether it sets nothing.
    pub fn is_empty(&self) -> bool {
        self.margin_rates.is_none()
            && self.interest_risk_rates.is_none()
            && self.contracts.is_empty()
    }

    /// Writes a lasting override into `parameters`, and returns one that would take it back.
    pub fn write_into(&self, parameters: &mut AssetParameters) -> Self {
        if !self.lasting {
            return Self::default();
        }
        Self {
            margin_rates: self
                .margin_rates
                .map(|new| std::mem::replace(&mut parameters.margin_rates, new)),
            interest_risk_rates: self
                .interest_risk_rates
                .clone()
                .map(|new| std::mem::replace(&mut parameters.interest_risk_rates, new)),
            ..Self::default()
        }
    }
}

/// One change of the bounds since the session.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Adjustment {
    /// A shift.
    Shift(Shift),
    /// An override.
    Override {
        /// The values that it set.
        values: Override,
        /// The parameters that it replaced, if it is lasting.
        replaced: Override,
    },
}

impl AssetBounds {
    /// The number of futures shifts since the session.
    pub fn futures_shift_count(&self) -> u32 {
        self.count_shifts(false)
    }

    /// The number of spread shifts since the session.
    pub fn spread_shift_count(&self) -> u32 {
        self.count_shifts(true)
    }

    fn count_shifts(&self, of_spreads: bool) -> u32 {
        let counts = |adjustment: &&Adjustment| matches!(adjustment, Adjustment::Shift(shift) if shift.spread.is_some() == of_spreads);
        self.adjustments.iter().filter(counts).count() as u32
    }

    /// The bounds after one more shift. At the cap it is refused.
    pub fn shifted(&self, asset: &AssetDefinition, shift: &Shift) -> Result<Self, Fault> {
        let parameters = asset.parameters();
        let (field, cap) = match &shift.spread {
            None => (
                "futures_shifts.max_shifts",
                parameters.futures_shifts.max_shifts,
            ),
            Some(code) if self.spreads.iter().any(|active| active.spread == *code) => (
                "spread_shifts.max_shifts",
                parameters.spread_shifts.max_shifts,
            ),
            Some(code) => {
                return Err(Fault::not_found(
                    "spread",
                    code,
                    "is not an active calendar spread of the asset",
                ));
            }
        };
        self.check_not_dormant(asset)?;
        if self.count_shifts(shift.spread.is_some()) >= cap {
            return Err(Fault::precondition(
                field,
                cap,
                "has been reached; no more such shifts until the next session",
            ));
        }
        let mut bounds = self.clone();
        bounds.apply_shift(asset.kind(), parameters, shift);
        bounds.round_corridors(asset)?;
        Ok(bounds)
    }

    /// The bounds after an override. The caller writes a lasting one into the parameters, with [`Override::write_into`].
    pub fn overridden(&self, asset: &AssetDefinition, values: &Override) -> Result<Self, Faults> {
        self.check_not_dormant(asset)?;
        let overrides = self
            .adjustments
            .iter()
            .filter(|adjustment| matches!(adjustment, Adjustment::Override { .. }));
        Fault::check_limit(
            "overrides since the session",
            overrides.count() + 1,
            MAX_OVERRIDES,
        )?;
        let unknown = values
            .contracts
            .keys()
            .filter(|code| self.contract(code).is_none());
        unknown
            .map(|code| {
                Fault::not_found(
                    "contracts.contract",
                    code,
                    "is not a listed contract of the asset",
                )
            })
            .collect::<Faults>()
            .check()?;

        let mut bounds = self.clone();
        bounds.apply_override(asset.kind(), &mut asset.parameters().clone(), values);
        bounds.round_corridors(asset)?;
        Ok(bounds)
    }

    pub(super) fn check_not_dormant(&self, asset: &AssetDefinition) -> Result<(), Fault> {
        if self.contracts.is_empty() {
            return Err(Fault::precondition(
                "asset",
                asset.code(),
                "is dormant: it has no contracts",
            ));
        }
        Ok(())
    }

    pub(super) fn apply_shift(
        &mut self,
        kind: AssetKind,
        parameters: &AssetParameters,
        shift: &Shift,
    ) {
        match &shift.spread {
            None => self.shift_futures(kind, parameters, shift.direction),
            Some(spread) => self.shift_spreads(kind, parameters, &spread.far, shift.direction),
        }
        self.adjustments.push(Adjustment::Shift(shift.clone()));
    }

    fn shift_futures(
        &mut self,
        kind: AssetKind,
        parameters: &AssetParameters,
        direction: Direction,
    ) {
        let rise = 0.5
            * parameters.futures_shifts.shift_share.get()
            * parameters.margin_rates.levels()[0].to_f64();
        self.margin_rates = self.margin_rates.map(|rate| rate + rise);
        let signed_rise = if direction == Direction::Up {
            rise
        } else {
            -rise
        };
        for entry in &mut self.contracts {
            entry.risk_centre += signed_rise * entry.scale;
            let risk_range = entry.current_risk_range(kind, parameters, self.margin_rates[0]);
            entry.half_width += risk_range - entry.risk_range;
            entry.risk_range = risk_range;
        }
    }

    fn shift_spreads(
        &mut self,
        kind: AssetKind,
        parameters: &AssetParameters,
        far_leg: &Code,
        direction: Direction,
    ) {
        let Some(far) = self
            .contracts
            .iter_mut()
            .find(|entry| entry.contract == *far_leg)
        else {
            return;
        };
        let rise =
            parameters.spread_shifts.shift_share.get() * self.interest_risk_rates.at(far.term_days);
        match direction {
            Direction::Up => far.interest_risk.up += rise,
            Direction::Down => far.interest_risk.down += rise,
        }
        let risk_range = far.current_spread_risk_range(kind, parameters);
        for spread in self
            .spreads
            .iter_mut()
            .filter(|spread| spread.spread.far == *far_leg)
        {
            let width = if direction == Direction::Up {
                &mut spread.width_above
            } else {
                &mut spread.width_below
            };
            *width += risk_range - spread.risk_range;
            spread.risk_range = risk_range;
        }
    }

    pub(super) fn apply_override(
        &mut self,
        kind: AssetKind,
        parameters: &mut AssetParameters,
        values: &Override,
    ) {
        if let Some(rates) = values.margin_rates {
            self.margin_rates = rates.levels().map(ExactFactor::to_f64);
        }
        let old_curve = values
            .interest_risk_rates
            .clone()
            .map(|new| std::mem::replace(&mut self.interest_risk_rates, new));
        for (index, entry) in self.contracts.iter_mut().enumerate() {
            if let Some(old_curve) = &old_curve {
                let change =
                    self.interest_risk_rates.at(entry.term_days) - old_curve.at(entry.term_days);
                let InterestRisk { up, down } = entry.interest_risk;
                entry.interest_risk = InterestRisk {
                    up: (up + change).max(0.0),
                    down: (down + change).max(0.0),
                };
            }
            if let Some((up, down)) = values.contracts.get(&entry.contract) {
                entry.interest_risk = InterestRisk {
                    up: up.get(),
                    down: down.get(),
                };
            }
            let risk_range = entry.current_risk_range(kind, parameters, self.margin_rates[0]);
            entry.half_width = rescale(
                entry.half_width,
                parameters.corridor_shares.at(index),
                entry.risk_range,
                risk_range,
            );
            entry.risk_range = risk_range;
        }
        // The active spreads are those of the parameters that have a far leg, in the same order.
        let active = parameters
            .calendar_spreads
            .iter()
            .filter(|spread| spread.far_num as usize <= self.contracts.len());
        for (spread, defined) in self.spreads.iter_mut().zip(active) {
            let risk_range = self.contracts[spread.far_num as usize - 1]
                .current_spread_risk_range(kind, parameters);
            spread.width_below = rescale(
                spread.width_below,
                defined.corridor_share,
                spread.risk_range,
                risk_range,
            );
            spread.width_above = rescale(
                spread.width_above,
                defined.corridor_share,
                spread.risk_range,
                risk_range,
            );
            spread.risk_range = risk_range;
        }
        self.adjustments.push(Adjustment::Override {
            values: values.clone(),
            replaced: values.write_into(parameters),
        });
    }
}

/// A half-width after an override. It keeps what shifts added, so raising a rate never narrows it.
fn rescale(half_width: f64, share: Factor, stored_range: f64, new_range: f64) -> f64 {
    let half_share = 0.5 * share.get();
    (half_width + half_share * (new_range - stored_range)).max(half_share * new_range)
}
