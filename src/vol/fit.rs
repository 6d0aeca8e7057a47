//! One fit from start to report (sections 6.5 to 6.8).

use serde::Serialize;

use super::chain::Chain;
use super::curve::Curve;
use super::parameters::{Parameters, Region};
use super::reference::Link;
use super::report::{Limit, Report, binding_bounds};
use super::search::search;
use super::settings::Settings;
use crate::market::Faults;

/// What a series has before a fit. The default is a first day with no reference.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Start {
    /// The series' last parameters.
    pub last: Option<Parameters>,
    /// The reference series' parameters, and the link to them.
    pub reference: Option<(Parameters, Link)>,
    /// What a curve must gain to replace the last one, if that is still admissible. A fit that
    /// cannot gain as much ends early, with a curve that may not be the best.
    pub least_gain: Option<Gain>,
}

/// A fall of the criterion that reaches both an amount and a share of what the criterion was.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Gain {
    /// The amount.
    pub amount: f64,
    /// The share: 0.1 is 10%.
    pub share: f64,
}

impl Gain {
    /// The least such fall from a criterion of `before`.
    pub fn least_from(self, before: f64) -> f64 {
        self.amount.max(self.share * before)
    }
}

impl Start {
    /// A refit from the series' last parameters, if it has any.
    pub fn from_last(last: Option<Parameters>) -> Self {
        Self {
            last,
            ..Self::default()
        }
    }

    /// The criterion that a curve must get down to, if there is a last curve that may stand.
    fn wanted_criterion(&self, chain: &Chain, settings: &Settings) -> Option<f64> {
        let gain = self
            .least_gain
            .filter(|_| self.is_last_admissible(chain, settings))?;
        let before = settings
            .criterion
            .of(&Curve::on(chain, self.last?, settings.clip), chain);
        Some(before - gain.least_from(before))
    }

    /// Whether the last curve could stand: it is within its limits, and monotone on this chain.
    pub(crate) fn is_last_admissible(&self, chain: &Chain, settings: &Settings) -> bool {
        self.last.is_some_and(|last| {
            self.region(settings).clamp(last.to_array()) == last.to_array()
                && Curve::on(chain, last, settings.clip).is_monotone(chain)
        })
    }

    fn region(&self, settings: &Settings) -> Region {
        let own = settings.region();
        self.reference
            .map_or(own, |(reference, link)| link.narrow(own, reference))
    }

    /// Ties the series to a reference that is already fitted.
    #[must_use]
    pub fn following(self, reference: Parameters, link: Link) -> Self {
        Self {
            reference: Some((reference, link)),
            ..self
        }
    }

    fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        if let Some(last) = self.last {
            faults.keep_under("last", last.check());
        }
        if let Some((reference, link)) = self.reference {
            faults.keep_under("reference", reference.check());
            faults.keep_under("link", link.check());
        }
        faults.check()
    }
}

/// How a fit ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// The curve is monotone, and the best that the search found.
    Fitted,
    /// The best curve is the floor or the cap at every quoted strike, so it does not show the market.
    Clipped,
    /// No quote has a volatility, so the series takes its start, within its bounds.
    NoQuotes,
    /// No monotone curve was found, so the series keeps its previous parameters.
    NotMonotone,
    /// There is no usable quote and no monotone start, so there is no curve.
    NoCurve,
    /// The series has expired, and its options are worth their intrinsic value.
    Expired,
    /// The forward is zero or less under Black's formula, so the series keeps its previous
    /// parameters, and its options are worth their intrinsic value.
    Intrinsic,
}

/// The result of a fit.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// How it ended.
    pub outcome: Outcome,
    /// The series' curve; absent only with [`Outcome::NoCurve`].
    pub curve: Option<Curve>,
    /// How well the curve fits.
    pub report: Report,
}

/// Fits one series. Only settings or a start that are out of range are refused: any chain has an
/// [`Outcome`]. The same arguments give the same bits on every instruction set.
pub fn fit(chain: &Chain, settings: &Settings, start: &Start) -> Result<Fit, Faults> {
    let mut faults = Faults::default();
    faults.keep(settings.check());
    faults.keep(start.check());
    faults.check()?;

    let finish =
        |outcome, parameters, before| conclude(chain, settings, outcome, parameters, before);
    if chain.years() <= 0.0 {
        return Ok(finish(
            Outcome::Expired,
            Parameters::EXPIRED,
            Parameters::EXPIRED,
        ));
    }
    let own = settings.region();
    let central = chain.central_volatility();
    let first_day = settings
        .first_day_volatility
        .or(central)
        .map(Parameters::flat);
    let first_day = first_day.map(|flat| own.clamp(flat.to_array()).into());
    let reference = start.reference.map(|(reference, _)| reference);
    let no_curve = || Fit {
        outcome: Outcome::NoCurve,
        curve: None,
        report: Report::default(),
    };
    let Some(origin) = reference.or(start.last).or(first_day) else {
        return Ok(no_curve());
    };
    let (previous, region) = (start.last.unwrap_or(origin), start.region(settings));
    let clamped = region.clamp(origin.to_array()).into();
    if !chain.model().covers(chain.forward()) {
        let kept = start.last.unwrap_or(clamped);
        return Ok(finish(Outcome::Intrinsic, kept, previous));
    }
    if central.is_none() {
        if !chain.rules.checks_unquoted_start() {
            return Ok(finish(Outcome::NoQuotes, origin, previous));
        }
        let unquoted = finish(Outcome::NoQuotes, clamped, previous);
        return Ok(match start.last {
            _ if unquoted.report.monotone => unquoted,
            Some(last) => finish(Outcome::NotMonotone, last, last),
            None => no_curve(),
        });
    }

    let wanted = start.wanted_criterion(chain, settings);
    let Some(found) = search(chain, settings, region, origin, previous, wanted) else {
        return Ok(finish(Outcome::NotMonotone, previous, previous));
    };
    let mut fit = finish(Outcome::Fitted, found.values.into(), previous);
    fit.report
        .binding
        .extend(binding_bounds(found.values, own, region));
    if let Some(refused) = found.refused {
        fit.report.binding.push(Limit::Monotonicity);
        if chain.rules.names_binding_strikes() {
            let refused = Curve::on(chain, refused.into(), settings.clip);
            let breaches = refused.breaches(chain.intervals());
            fit.report.binding_strikes = breaches
                .map(|index| chain.intervals()[index].strike)
                .collect();
        }
    }
    if fit.curve.is_some_and(|curve| is_clipped(&curve, chain)) {
        fit.outcome = Outcome::Clipped;
    }
    Ok(fit)
}

/// Reports on given parameters without fitting, such as a curve set by hand.
pub fn assess(
    chain: &Chain,
    settings: &Settings,
    parameters: Parameters,
) -> Result<(Curve, Report), Faults> {
    settings.check()?;
    let curve = Curve::with_model(
        chain.model(),
        parameters,
        settings.clip,
        chain.forward(),
        chain.years(),
    )?;
    Ok((curve, Report::new(&curve, chain, &settings.criterion)))
}

fn conclude(
    chain: &Chain,
    settings: &Settings,
    outcome: Outcome,
    parameters: Parameters,
    before: Parameters,
) -> Fit {
    let curve = Curve::on(chain, parameters, settings.clip);
    let mut report = Report::new(&curve, chain, &settings.criterion);
    report.previous_kept = parameters == before && outcome != Outcome::Expired;
    let before = Curve::on(chain, before, settings.clip);
    report.criterion_before = Some(settings.criterion.of(&before, chain));
    Fit {
        outcome,
        curve: Some(curve),
        report,
    }
}

/// A curve that only comes close to the floor or the cap, from within, counts as on it.
fn is_clipped(curve: &Curve, chain: &Chain) -> bool {
    const NEAR_POINTS: f64 = 1e-3;
    let clip = curve.clip();
    chain.quoted().all(|interval| {
        let volatility = curve.volatility_at(interval.moneyness);
        volatility <= clip.floor + NEAR_POINTS || volatility >= clip.cap - NEAR_POINTS
    })
}
