//! From quotes to the curves that are worth publishing. This is a pure function of the state, the
//! time and the quotes, so an audit gets the same bits again.

use std::collections::BTreeMap;

use jiff::Timestamp;
use rayon::prelude::*;
use tracing::{Span, info_span};

use super::Series;
use super::references::Depths;
use crate::engine::{AssetState, Draft, State};
use crate::market::{Fault, Faults, Rules};
use crate::proto::journal::{PublicationRule, Refit};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, FitOutcome, SeriesQuotes};
use crate::vol::{self, Chain, Gain, Outcome, Parameters, Start};
use crate::wire::volatility::{
    read_curve, read_level, read_parameters, read_quotes, write_arbitrage, write_curve,
    write_outcome,
};
use crate::wire::{read_time, required, write_fault, write_time};

/// What a round of fits found.
#[derive(Default)]
pub(super) struct Refitted {
    /// One for each series that was fitted, by code.
    pub(super) results: BTreeMap<String, v1::RefitResult>,
    /// The curves to publish, by code.
    pub(super) curves: BTreeMap<String, v1::Curve>,
    /// The inputs that were refused, by position.
    pub(super) refused: BTreeMap<usize, Faults>,
}

/// One series with its checked inputs.
pub(super) struct Task<'a> {
    rules: Rules,
    asset: &'a AssetState,
    series: &'a Series,
    reference: Option<&'a Series>,
    chain: Chain,
    time: Timestamp,
}

/// Fits the series in parallel, each after its reference. With no `rule`, every curve is published.
pub(super) fn run(
    state: &State,
    rules: Rules,
    time: Timestamp,
    rule: Option<PublicationRule>,
    inputs: &[SeriesQuotes],
) -> Refitted {
    let (mut refitted, parent) = (Refitted::default(), Span::current());
    let mut by_depth: BTreeMap<Option<usize>, Vec<(usize, Task)>> = BTreeMap::new();
    let tasks: Vec<_> = inputs
        .par_iter()
        .map(|quotes| Task::new(state, rules, quotes, time))
        .collect();
    let mut depths = Depths::new(state, rules);
    for (position, task) in tasks.into_iter().enumerate() {
        match task {
            Ok(task) => by_depth
                .entry(depths.of(task.series))
                .or_default()
                .push((position, task)),
            Err(faults) => drop(refitted.refused.insert(position, faults)),
        }
    }
    for tasks in by_depth.values() {
        let fit = |(position, task): &(usize, Task)| {
            let _span = (!parent.is_none()).then(|| {
                info_span!(parent: &parent, "fit", series = &**task.series.code()).entered()
            });
            (*position, task.refit(&refitted, rule))
        };
        let fitted: Vec<_> = tasks.par_iter().map(fit).collect();
        for (position, fitted) in fitted {
            match fitted {
                Ok((result, curve)) => {
                    refitted
                        .curves
                        .extend(curve.map(|curve| (result.series.clone(), curve)));
                    refitted.results.insert(result.series.clone(), result);
                }
                Err(faults) => drop(refitted.refused.insert(position, faults)),
            }
        }
    }
    for (_, task) in by_depth.values().flatten() {
        let warning = refitted
            .curves
            .get(&**task.series.code())
            .and_then(|curve| task.calendar_warning(curve, &refitted));
        if let Some(report) = refitted
            .curves
            .get_mut(&**task.series.code())
            .and_then(|curve| curve.report.as_mut())
        {
            report.arbitrage.extend(warning);
        }
    }
    refitted
}

/// Decides a recorded refit again.
pub(super) fn repeat(draft: &mut Draft, command: &Refit) -> Result<(), Faults> {
    let refitted = run(
        draft.state(),
        draft.rules(),
        required(command.time, read_time)?,
        command.rule,
        &command.quotes,
    )
    .all_or_nothing()?;
    let mut recorded = command
        .results
        .iter()
        .filter(|result| result.faults.is_empty());
    if let Some(result) =
        recorded.find(|&result| refitted.results.get(&result.series) != Some(result))
    {
        return Err(Fault::invalid(
            "results",
            &result.series,
            "does not follow from the recorded quotes",
        )
        .into());
    }
    refitted.publish(draft)
}

impl Refitted {
    pub(super) fn all_or_nothing(self) -> Result<Self, Faults> {
        self.refused
            .values()
            .cloned()
            .flatten()
            .collect::<Faults>()
            .check()
            .map(|()| self)
    }

    pub(super) fn publish(self, draft: &mut Draft) -> Result<(), Faults> {
        let change_sequence = draft.state().sequence();
        self.curves.into_values().try_for_each(|curve| {
            draft.emit(
                &curve.asset.clone(),
                [Body::Curve(v1::Curve {
                    change_sequence,
                    ..curve
                })],
            )
        })
    }

    /// A series' curve as it will stand after this round.
    fn latest<'a>(&'a self, series: &'a Series) -> &'a v1::Curve {
        self.curves.get(&**series.code()).unwrap_or(series.curve())
    }
}

/// The result for a series that was passed over.
pub(super) fn skipped(series: &str, faults: &Faults) -> v1::RefitResult {
    v1::RefitResult {
        series: series.to_owned(),
        faults: faults.iter().map(write_fault).collect(),
        ..Default::default()
    }
}

fn least_gain(rule: &PublicationRule) -> Gain {
    Gain {
        amount: rule.min_gain,
        share: rule.min_gain_share,
    }
}

impl<'a> Task<'a> {
    pub(super) fn new(
        state: &'a State,
        rules: Rules,
        quotes: &SeriesQuotes,
        time: Timestamp,
    ) -> Result<Self, Faults> {
        let (asset, series) = state.series("series", &quotes.series)?;
        let mut faults = Faults::default();
        let forward = faults.keep_under("forward", required(quotes.forward.as_deref(), read_level));
        let strikes = faults.keep_under(
            "strikes",
            read_quotes(&quotes.strikes, &series.terms().strikes),
        );
        let chain = faults
            .finish(forward.zip(strikes))
            .and_then(|(forward, strikes)| {
                let (model, years) = (series.terms().model(), series.terms().years_at(time));
                Chain::under(rules, model, forward.to_f64(), years, strikes)
            });
        Ok(Self {
            rules,
            asset,
            series,
            reference: state.reference_of(series, time, rules),
            chain: chain.map_err(|faults| faults.of_asset(asset.code()))?,
            time,
        })
    }

    /// The series on given parameters, with no fit.
    pub(super) fn assess(
        &self,
        outcome: FitOutcome,
        parameters: Parameters,
    ) -> Result<v1::Curve, Faults> {
        let (curve, mut report) =
            vol::assess(&self.chain, &self.series.terms().settings, parameters)?;
        report.previous_kept = self.series.parameters() == Some(curve.parameters());
        let is_covered = self.chain.model().covers(self.chain.forward());
        let outcome = match outcome {
            _ if self.series.has_expired(self.time) => FitOutcome::Expired,
            FitOutcome::Manual => outcome,
            _ if !is_covered => FitOutcome::Intrinsic,
            FitOutcome::Intrinsic => FitOutcome::NoQuotes,
            _ => outcome,
        };
        Ok(self.write(outcome, Some(&curve), &report))
    }

    /// Like [`assess`](Self::assess), with the warning of calendar arbitrage against the published curves.
    pub(super) fn assess_alone(
        &self,
        outcome: FitOutcome,
        parameters: Option<Parameters>,
    ) -> Result<v1::Curve, Faults> {
        let Some(parameters) = parameters else {
            return Ok(self.write(FitOutcome::NoCurve, None, &vol::Report::default()));
        };
        let mut curve = self.assess(outcome, parameters)?;
        let warning = self.calendar_warning(&curve, &Refitted::default());
        curve
            .report
            .get_or_insert_default()
            .arbitrage
            .extend(warning);
        Ok(curve)
    }

    fn start(&self, round: &Refitted, rule: Option<PublicationRule>) -> Start {
        let terms = self.series.terms();
        let reference = self
            .reference
            .and_then(|reference| read_parameters(round.latest(reference).parameters?).ok());
        let mut start = Start::from_last(self.series.parameters().or(terms.first_day_parameters));
        // After any other outcome a fitted curve is published, however little it gains.
        if self.rules.ends_idle_searches() && self.series.curve().outcome() == FitOutcome::Fitted {
            start.least_gain = rule.as_ref().map(least_gain);
        }
        reference
            .zip(terms.reference.as_ref())
            .map_or(start, |(reference, (_, link))| {
                start.following(reference, *link)
            })
    }

    /// The result, and the curve if it is to be published.
    fn refit(
        &self,
        round: &Refitted,
        rule: Option<PublicationRule>,
    ) -> Result<(v1::RefitResult, Option<v1::Curve>), Faults> {
        let (last, start) = (self.series.curve(), self.start(round, rule));
        let is_stale = rule.is_none_or(|rule| self.are_values_stale(&rule));
        let mut result = v1::RefitResult {
            series: self.series.code().to_string(),
            ..Default::default()
        };
        let curve = if let Some(held) = self.series.parameters().filter(|_| self.series.is_manual())
        {
            let curve = self.assess(FitOutcome::Manual, held)?;
            let quoted = |curve: &v1::Curve| {
                curve
                    .report
                    .as_ref()
                    .is_some_and(|report| report.quoted_count > 0)
            };
            let criterion = curve.report.as_ref().and_then(|report| report.criterion);
            (result.outcome, result.criterion_before, result.criterion) =
                (curve.outcome, criterion, criterion);
            (is_stale || curve.outcome != last.outcome || (quoted(&curve) && !quoted(last)))
                .then_some(curve)
        } else {
            let fit = vol::fit(&self.chain, &self.series.terms().settings, &start)?;
            let outcome = write_outcome(fit.outcome);
            (result.outcome, result.criterion_before, result.criterion) = (
                outcome.into(),
                fit.report.criterion_before,
                fit.report.criterion,
            );
            if outcome != last.outcome()
                || rule.is_none_or(|rule| self.matters(&fit, &start, &rule))
            {
                Some(self.write(outcome, fit.curve.as_ref(), &fit.report))
            } else {
                is_stale.then(|| self.value_again()).transpose()?
            }
        };
        result.published = curve.is_some();
        Ok((result, curve))
    }

    /// Whether the published strikes or prices no longer describe the series.
    fn are_values_stale(&self, rule: &PublicationRule) -> bool {
        let last = self.series.curve();
        let has_moved = |forward: f64| {
            (self.chain.forward() - forward).abs()
                > rule.min_forward_move_share * self.chain.model().unit(forward)
        };
        self.series.published().change_sequence > last.change_sequence
            || last.forward.parse().is_ok_and(has_moved)
    }

    /// Whether a fit with the same outcome as the last should replace its parameters.
    fn matters(&self, fit: &vol::Fit, start: &Start, rule: &PublicationRule) -> bool {
        let Some((before, after)) = fit
            .report
            .criterion_before
            .zip(fit.report.criterion)
            .filter(|_| !fit.report.previous_kept)
        else {
            return false;
        };
        match fit.outcome {
            Outcome::Expired => false,
            Outcome::NoQuotes => true,
            _ => {
                before - after >= least_gain(rule).least_from(before)
                    || !start.is_last_admissible(&self.chain, &self.series.terms().settings)
            }
        }
    }

    /// The last parameters on the present inputs. They rest on the limits that they did.
    fn value_again(&self) -> Result<v1::Curve, Faults> {
        let last = self.series.curve();
        let Some(parameters) = self.series.parameters() else {
            return self.assess_alone(FitOutcome::NoCurve, None);
        };
        let mut curve = self.assess(last.outcome(), parameters)?;
        if let Some((report, old)) = curve.report.as_mut().zip(last.report.as_ref()) {
            report.criterion_before = report.criterion;
            let of_the_search = old.binding_limits.iter().filter(|&limit| {
                ![vol::Limit::Floor, vol::Limit::Cap]
                    .iter()
                    .any(|clip| clip.to_string() == *limit)
            });
            report.binding_limits.extend(of_the_search.cloned());
        }
        Ok(curve)
    }

    fn write(
        &self,
        outcome: FitOutcome,
        curve: Option<&vol::Curve>,
        report: &vol::Report,
    ) -> v1::Curve {
        v1::Curve {
            series: self.series.code().to_string(),
            asset: self.asset.code().to_string(),
            time: Some(write_time(self.time)),
            ..write_curve(&self.chain, outcome, curve, report)
        }
    }

    /// Compares a curve with that of the asset's series that expires last before it.
    fn calendar_warning(
        &self,
        curve: &v1::Curve,
        round: &Refitted,
    ) -> Option<v1::ArbitrageWarning> {
        let is_sooner = |other: &&Series| {
            other.terms().expiry < self.series.terms().expiry
                && !other.has_expired(self.time)
                && round.latest(other).parameters.is_some()
        };
        let sooner = self
            .asset
            .options()
            .series()
            .filter(is_sooner)
            .max_by_key(|other| other.terms().expiry)?;
        let earlier = read_curve(round.latest(sooner), sooner.terms().years_at(self.time))?;
        let strikes: Vec<_> = sooner
            .terms()
            .strikes
            .iter()
            .map(|strike| strike.to_f64())
            .collect();
        let found = vol::calendar_arbitrage(
            (&earlier, &strikes),
            (&read_curve(curve, curve.years)?, &self.chain.strikes()),
        )?;
        Some(write_arbitrage(found, Some(sooner.code())))
    }
}
