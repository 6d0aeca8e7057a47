//! From positions to margin: concentration, the minimum and offsets (sections 11.3 to 11.6).

use jiff::Timestamp;
use pulp::Simd;

use super::grid::{LANES, POINTS, Profile, larger};
use super::holding::{self, Holding, Instrument, NetPosition, by_asset};
use super::scenarios::{AssetScenarios, rate_index};
use super::working::Recorder;
use super::{FutureInputs, Market, Money, Offsets, Position, Terms, Working, direct, tables};
use crate::market::limits::{MAX_PORTFOLIO_FAULTS, MAX_POSITIONS, MAX_QUANTITY};
use crate::market::{Fault, FaultKind, Faults, Price};
use crate::vol::Instructions;
use crate::vol::kernel::Task;

/// What one portfolio needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Margin {
    /// What must be posted against the worst scenario.
    pub initial: Money,
    /// The gain since the positions' own prices, if every position has one.
    pub variation: Option<Money>,
}

/// Margins portfolios one after another, on one market at one moment. Each thread needs its own.
#[derive(Debug)]
pub struct Calculator<'a> {
    pub(super) market: &'a Market,
    time: Timestamp,
    is_direct: bool,
    instructions: Instructions,
    positions: Vec<NetPosition>,
}

impl<'a> Calculator<'a> {
    /// A calculator on the market's tables. It refuses instruments that have expired by `time`.
    pub fn new(market: &'a Market, time: Timestamp) -> Self {
        Self {
            market,
            time,
            is_direct: false,
            instructions: Instructions::fastest(),
            positions: Vec::new(),
        }
    }

    /// A far slower calculator that revalues every scenario in scalar code, to check the tables by.
    pub fn direct(market: &'a Market, time: Timestamp) -> Self {
        Self {
            is_direct: true,
            ..Self::new(market, time)
        }
    }

    /// A portfolio's margin. A position at fault fails all of it, and is named as `positions[index]`.
    pub fn margin(&mut self, positions: &[Position], terms: Terms) -> Result<Margin, Faults> {
        let variation = self.read("positions", positions)?;
        let initial = Money::rounded_up(self.total(terms, None))?;
        Ok(Margin { initial, variation })
    }

    /// A portfolio's margin, with the working behind it.
    pub fn explain(
        &mut self,
        positions: &[Position],
        terms: Terms,
    ) -> Result<(Margin, Working), Faults> {
        let variation = self.read("positions", positions)?;
        let mut recorder = Recorder::new(terms);
        let initial = Money::rounded_up(self.total(terms, Some(&mut recorder)))?;
        let alone = self.total(Terms::new(terms.category, Offsets::None), None);
        let working = recorder.finish(Money::rounded_up(alone)?.max(initial) - initial);
        Ok((Margin { initial, variation }, working))
    }

    /// Checks positions as [`margin`](Self::margin) would, but names their faults under `field`.
    pub(crate) fn check(&mut self, field: &str, positions: &[Position]) -> Result<(), Faults> {
        self.read(field, positions).map(drop)
    }

    /// The positions whose prices are likely slips. They count in the variation margin all the same.
    pub(crate) fn doubts(&self, positions: &[Position]) -> Faults {
        let doubt = |(index, position): (usize, &Position)| {
            let price = position.price?;
            let instrument = self.market.find(position.instrument, self.time).ok()?;
            let (future, settled) = self.settlement(instrument);
            // A premium may well grow tenfold, so an option is measured by its future too.
            let size = future.settlement_price.to_f64().abs().max(future.scale);
            ((price.to_f64() - settled.to_f64()).abs() > size / 2.0).then(|| {
                let rule = format!("is far from the settlement price, {settled}; check its unit");
                Fault::invalid(format!("positions[{index}].price"), price, rule)
            })
        };
        let mut doubts = positions.iter().enumerate().filter_map(doubt);
        let mut named: Faults = doubts.by_ref().take(MAX_PORTFOLIO_FAULTS).collect();
        if let rest @ 1.. = doubts.count() {
            let rule = format!("have {rest} more of such prices");
            named.add(Fault::invalid("positions", "", rule));
        }
        named
    }

    /// Takes the positions in, and returns their variation margin.
    fn read(&mut self, field: &str, positions: &[Position]) -> Result<Option<Money>, Faults> {
        Fault::check_limit(field, positions.len(), MAX_POSITIONS)?;
        self.positions.clear();
        let mut faults = Faults::default();
        let is_priced =
            !positions.is_empty() && positions.iter().all(|position| position.price.is_some());
        let mut variation = Money::default();
        for (index, position) in positions.iter().enumerate() {
            match self.take(position, is_priced) {
                Ok(gain) => variation = variation + gain,
                Err(fault) if faults.len() < MAX_PORTFOLIO_FAULTS => {
                    faults.add(fault.under(&format!("{field}[{index}]")));
                }
                Err(_) => {
                    let rule = format!(
                        "have more than {MAX_PORTFOLIO_FAULTS} faults; the rest were not looked for"
                    );
                    faults.add(Fault::invalid(field, "", rule));
                    break;
                }
            }
        }
        faults.check()?;
        holding::net(&mut self.positions);
        Ok(is_priced
            .then(|| variation.within_limit("variation_margin"))
            .transpose()?)
    }

    fn take(&mut self, position: &Position, is_priced: bool) -> Result<Money, Fault> {
        let found = self.market.find(position.instrument, self.time);
        let instrument = found.map_err(|fault| fault.under("instrument"))?;
        if position.quantity.unsigned_abs() > MAX_QUANTITY {
            let rule = format!("is past the limit of {MAX_QUANTITY} contracts either way");
            return Err(Fault::new(
                FaultKind::Limit,
                "quantity",
                position.quantity,
                rule,
            ));
        }
        self.positions.push(NetPosition {
            instrument,
            quantity: position.quantity as f64,
        });
        match position.price {
            Some(price) if is_priced => {
                let (future, settled) = self.settlement(instrument);
                Money::variation(future, position.quantity, price, settled)
            }
            _ => Ok(Money::default()),
        }
    }

    /// An instrument's future, and its own settlement price.
    fn settlement(&self, instrument: Instrument) -> (&FutureInputs, Price) {
        let future = &self.market.assets[instrument.asset()].inputs.futures[instrument.future()];
        let settlement_price = if instrument.is_option() {
            let strike = future.series[instrument.series()].strikes[instrument.strike()];
            [strike.call_price, strike.put_price][instrument.side() as usize]
        } else {
            future.settlement_price
        };
        (future, settlement_price)
    }

    fn total<'b>(&'b self, terms: Terms, recorder: Option<&mut Recorder<'b>>) -> f64 {
        self.instructions.run(Total {
            calculator: self,
            terms,
            recorder,
        })
    }
}

/// The profile and the minimum of a future, or of several added together, in roubles.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Risk {
    pub profile: Profile,
    pub minimum: f64,
}

impl Risk {
    #[inline(always)]
    pub fn add(&mut self, other: &Self, offsets: Offsets) {
        let floor = if offsets == Offsets::Netting {
            f64::NEG_INFINITY
        } else {
            0.0
        };
        for (sum, &loss) in self.profile.iter_mut().zip(&other.profile) {
            *sum += larger(loss, floor);
        }
        self.minimum += other.minimum;
    }

    /// Replaces each price point by the largest within `reach` points of it.
    #[inline(always)]
    fn widen(&mut self, reach: usize) {
        let mut padded = [f64::NEG_INFINITY; 3 * LANES];
        padded[LANES..][..POINTS].copy_from_slice(&self.profile[..POINTS]);
        for start in LANES - reach..LANES + reach + 1 {
            for (worst, &loss) in self.profile.iter_mut().zip(&padded[start..][..POINTS]) {
                *worst = larger(*worst, loss);
            }
        }
    }

    /// The margin of a unit with this risk.
    #[inline(always)]
    pub fn margin(&self) -> f64 {
        let mut worst = [self.minimum; 4];
        for losses in self.profile.as_chunks::<4>().0 {
            for (worst, &loss) in worst.iter_mut().zip(losses) {
                *worst = larger(loss, *worst);
            }
        }
        larger(larger(worst[0], worst[2]), larger(worst[1], worst[3]))
    }
}

/// How many price points lie within an asset's window, to each side.
pub(super) fn window_reach(asset: &AssetScenarios) -> usize {
    ((10.0 * asset.inputs.window + 1e-9) as usize).min(POINTS - 1)
}

/// An asset's exposure, in units of the underlying.
#[inline(always)]
pub(super) fn exposure(asset: &AssetScenarios, positions: &[NetPosition]) -> f64 {
    let (mut short, mut long) = (0.0, 0.0);
    for holding in Holding::all(asset, positions) {
        let open = holding.open_contracts();
        (short, long) = (short + open.short, long + open.long);
    }
    asset.inputs.lot * larger(short, long)
}

/// The shares of an asset's exposure at each concentration level.
#[inline(always)]
fn level_shares(asset: &AssetScenarios, positions: &[NetPosition]) -> [f64; 3] {
    let [first, second] = asset.inputs.concentration_limits;
    let Some(first) = first.or(second).map(|limit| limit as f64) else {
        return [1.0, 0.0, 0.0];
    };
    let exposure = exposure(asset, positions);
    if exposure <= first {
        return [1.0, 0.0, 0.0];
    }
    let second = second.map_or(exposure, |limit| exposure.min(limit as f64));
    [first, second - first, exposure - second].map(|part| part / exposure)
}

/// The sum of a portfolio's units, as a task so that its loops get the machine's widest vectors.
struct Total<'a, 'b> {
    calculator: &'a Calculator<'a>,
    terms: Terms,
    recorder: Option<&'b mut Recorder<'a>>,
}

impl Task for Total<'_, '_> {
    type Output = f64;

    #[inline(always)]
    fn run<S: Simd>(mut self, _: S) -> f64 {
        let Calculator {
            market, positions, ..
        } = self.calculator;
        let (offsets, mut total) = (self.terms.offsets, 0.0);
        for positions in by_asset(positions) {
            for holding in Holding::all(&market.assets[positions[0].instrument.asset()], positions)
            {
                tables::fetch(&holding, rate_index(self.terms.category, 0));
            }
        }
        for group in
            positions.chunk_by(|one, other| market.share_a_group(one.instrument, other.instrument))
        {
            let mut unit: Option<Risk> = None;
            for positions in by_asset(group) {
                let asset = &*market.assets[positions[0].instrument.asset()];
                let shares = level_shares(asset, positions);
                let mut spread: Option<Risk> = None;
                for holding in Holding::all(asset, positions) {
                    let risk = self.risk(&holding, shares);
                    let is_alone = offsets == Offsets::None || !holding.future.inter_month_spread;
                    if is_alone {
                        total += risk.margin();
                    } else {
                        spread.get_or_insert_default().add(&risk, offsets);
                    }
                    if let Some(recorder) = &mut self.recorder {
                        recorder.future(holding, positions, shares, risk, is_alone);
                    }
                }
                if let Some(spread) = &mut spread {
                    // With no other asset to part from, the window moves no maximum.
                    if positions.len() < group.len() {
                        spread.widen(window_reach(asset));
                    }
                    unit.get_or_insert_default().add(spread, offsets);
                }
            }
            if let Some(unit) = &unit {
                total += unit.margin();
                if let Some(recorder) = &mut self.recorder {
                    recorder.joint_unit(unit);
                }
            }
        }
        total
    }
}

impl Total<'_, '_> {
    #[inline(always)]
    fn risk(&self, holding: &Holding, shares: [f64; 3]) -> Risk {
        let mut risk = Risk::default();
        for (level, share) in shares.into_iter().enumerate() {
            if share == 0.0 {
                continue;
            }
            let rate = rate_index(self.terms.category, level);
            let profile = match self.calculator.is_direct {
                true => direct::profile(holding, rate),
                false => tables::profile(holding, rate),
            };
            let weight = share * holding.future.roubles;
            for (sum, &loss) in risk.profile.iter_mut().zip(&profile) {
                *sum += weight * loss;
            }
        }
        if !holding.options.is_empty() {
            let rate = holding.asset.rates[rate_index(self.terms.category, 0)];
            let each = holding.asset.inputs.short_option_minimum * rate * holding.future.scale;
            risk.minimum = holding.open_contracts().uncovered * each * holding.future.roubles;
        }
        risk
    }
}
