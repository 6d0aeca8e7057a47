//! Applying changed parameters between sessions, without taking a shift back (section 5).

use super::{Adjustment, AssetBounds};
use crate::market::{AssetDefinition, Faults};

impl AssetBounds {
    /// Runs section 3 again under `asset`'s parameters, then repeats the shifts and overrides since the session.
    ///
    /// `asset` must list the contracts that these bounds were made for.
    pub fn recalculated(&self, asset: &AssetDefinition) -> Result<Self, Faults> {
        self.check_not_dormant(asset)?;

        // A lasting override is repeated in its turn, so the start must not hold its values already;
        // otherwise the shifts before it would grow, with no parameter changed.
        let mut parameters = asset.parameters().clone();
        for adjustment in self.adjustments.iter().rev() {
            let Adjustment::Override { values, replaced } = adjustment else {
                continue;
            };
            if let Some(old) = replaced
                .margin_rates
                .filter(|_| values.margin_rates == Some(parameters.margin_rates))
            {
                parameters.margin_rates = old;
            }
            if let Some(old) = &replaced.interest_risk_rates
                && values.interest_risk_rates.as_ref() == Some(&parameters.interest_risk_rates)
            {
                parameters.interest_risk_rates = old.clone();
            }
        }

        let terms: Vec<_> = self
            .contracts
            .iter()
            .map(|entry| (entry.settlement_price, entry.term_days))
            .collect();
        let mut bounds = Self::reset(
            &asset.with_parameters(parameters.clone())?,
            self.date,
            self.spot,
            &terms,
        )?;
        bounds.term_date = self.term_date;
        bounds.interest_rates = self.interest_rates.clone();
        for adjustment in &self.adjustments {
            match adjustment {
                Adjustment::Shift(shift) => bounds.apply_shift(asset.kind(), &parameters, shift),
                Adjustment::Override { values, .. } => {
                    bounds.apply_override(asset.kind(), &mut parameters, values)
                }
            }
        }
        bounds.round_corridors(asset)?;
        Ok(bounds)
    }
}
