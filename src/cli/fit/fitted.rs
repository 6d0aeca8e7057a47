//! One series of a chain file after its fit, and its JSON.

use jiff::civil::Date;
use serde::Serialize;

use crate::cli::curves::view::{describe_arbitrage, price_decimals};
use crate::cli::output::TextTable;
use crate::files::options::{FileChain, Forward, SeriesRows};
use crate::market::Faults;
use crate::proto::v1;
use crate::vol::{
    self, Arbitrage, Chain, Fit, LeftOut, Outcome, Parameters, Report, Settings, Start, Valuation,
};
use crate::wire::volatility::{write_arbitrage, write_curve, write_outcome, write_summary};

pub(super) struct Fitted<'a> {
    rows: &'a SeriesRows,
    result: Result<Success, Faults>,
    /// Calendar arbitrage against the series that expires last before it.
    calendar: Option<Warning<'a>>,
}

struct Success {
    chain: Chain,
    forward: Forward,
    fit: Fit,
    butterfly: Option<Arbitrage>,
}

#[derive(Clone, Copy, Serialize)]
pub(super) struct Warning<'a> {
    #[serde(flatten)]
    found: Arbitrage,
    #[serde(skip_serializing_if = "Option::is_none")]
    other_series: Option<&'a str>,
}

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Json<'a> {
    Fitted {
        series: &'a str,
        outcome: Outcome,
        forward: f64,
        years: f64,
        #[serde(skip_serializing_if = "Option::is_none")]
        expiry: Option<Date>,
        #[serde(skip_serializing_if = "Option::is_none")]
        discount: Option<f64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        parity_forward: Option<f64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        price_scale: Option<f64>,
        params: Option<Parameters>,
        #[serde(flatten)]
        report: &'a Report,
        left_out: &'a [LeftOut],
        arbitrage: Vec<Warning<'a>>,
        warnings: Vec<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        strikes: Option<Vec<Valuation>>,
    },
    Refused {
        series: &'a str,
        outcome: &'static str,
        params: (),
        criterion: (),
        faults: Vec<String>,
    },
}

/// Looks for calendar arbitrage among series that are known to share an underlying: the file names
/// one, or it gives expiry dates and names none.
pub(super) fn compare_expiries(fitted: &mut [Fitted]) {
    let live = fitted.iter().enumerate().filter_map(|(index, series)| {
        let (rows, success) = (series.rows, series.result.as_ref().ok()?);
        let is_related = rows.underlying.is_some() || rows.expiry().is_some();
        let curve = success
            .fit
            .curve
            .filter(|curve| is_related && curve.years() > 0.0)?;
        Some((index, rows, curve, success.chain.strikes()))
    });
    let mut live: Vec<_> = live.collect();
    live.sort_by(|(_, left_rows, left, _), (_, right_rows, right, _)| {
        (left_rows.underlying.cmp(&right_rows.underlying))
            .then(left.years().total_cmp(&right.years()))
    });
    for [
        (_, sooner, earlier, earlier_strikes),
        (index, rows, later, strikes),
    ] in live.array_windows()
    {
        if sooner.underlying == rows.underlying && earlier.years() < later.years() {
            let found = vol::calendar_arbitrage((earlier, earlier_strikes), (later, strikes));
            fitted[*index].calendar = found.map(|found| Warning {
                found,
                other_series: Some(&sooner.name),
            });
        }
    }
}

/// What parity gave, if any series needed it.
pub(super) fn parity_table(fitted: &[Fitted]) -> Option<TextTable> {
    let cells = |series: &Fitted| {
        let Success { chain, forward, .. } = series.result.as_ref().ok()?;
        let &Forward::Parity { discount, strikes } = forward else {
            return None;
        };
        let rate = (chain.years() > 0.0)
            .then(|| format!("{:.2}", -100.0 * discount.ln() / chain.years() + 0.0));
        Some([
            series.rows.name.clone(),
            format!("{:.0}", 365.0 * chain.years()),
            rounded(chain, chain.forward()),
            format!("{discount:.5}"),
            rate.unwrap_or_default(),
            strikes.to_string(),
        ])
    };
    let mut rows = fitted.iter().filter_map(cells).peekable();
    rows.peek()?;
    let mut table = TextTable::new([
        "series",
        "days",
        "forward",
        "discount",
        "rate_percent",
        "parity_strikes",
    ]);
    rows.for_each(|cells| table.row(cells));
    Some(table)
}

fn rounded(chain: &Chain, price: f64) -> String {
    let decimals = price_decimals(chain.model().unit(chain.forward()));
    format!("{price:.decimals$}")
}

impl<'a> Fitted<'a> {
    pub(super) fn new(
        rows: &'a SeriesRows,
        chain: Result<FileChain, Faults>,
        settings: &Settings,
        start: &Start,
    ) -> Self {
        let result = chain.and_then(|FileChain { chain, forward }| {
            let fit = vol::fit(&chain, settings, start)?;
            let butterfly = fit
                .curve
                .and_then(|curve| vol::butterfly_arbitrage(&curve, &chain.strikes()));
            Ok(Success {
                chain,
                forward,
                fit,
                butterfly,
            })
        });
        Self {
            rows,
            result,
            calendar: None,
        }
    }

    /// The curve as a server would publish it; nothing for a series that was refused.
    pub(super) fn message(&self) -> Option<v1::Curve> {
        let Success { chain, fit, .. } = self.result.as_ref().ok()?;
        let mut curve = write_curve(
            chain,
            write_outcome(fit.outcome),
            fit.curve.as_ref(),
            &fit.report,
        );
        curve.series.clone_from(&self.rows.name);
        curve
            .report
            .get_or_insert_default()
            .arbitrage
            .extend(self.calendar_message());
        Some(curve)
    }

    fn calendar_message(&self) -> Option<v1::ArbitrageWarning> {
        self.calendar
            .map(|warning| write_arbitrage(warning.found, warning.other_series))
    }

    /// What casts doubt on the curve, beyond how well it fits.
    pub(super) fn warnings(&self) -> Vec<String> {
        let Ok(Success {
            chain,
            forward,
            fit,
            ..
        }) = &self.result
        else {
            return Vec::new();
        };
        let mut warnings = Vec::new();
        if let Forward::Given {
            contradicted_by: Some(implied),
        } = *forward
        {
            warnings.push(format!(
                "the forward is {}, but put-call parity implies {}; is it the spot price, or stale?",
                chain.forward(),
                rounded(chain, implied)
            ));
        }
        if fit.outcome == Outcome::Clipped {
            warnings.push(
                "the curve is held at the floor or the cap; give --floor, --cap or --price-scale"
                    .to_owned(),
            );
        }
        let calendar = self.calendar_message();
        warnings.extend(calendar.map(|found| format!("arbitrage: {}", describe_arbitrage(&found))));
        let named = |warning| format!("{}: {warning}", self.rows.name);
        warnings.into_iter().map(named).collect()
    }

    /// The curve without its strikes; only a name for a series that was refused.
    pub(super) fn summary(&self) -> v1::Curve {
        let summary = self.result.as_ref().map(|Success { chain, fit, .. }| {
            write_summary(
                chain,
                write_outcome(fit.outcome),
                fit.curve.as_ref(),
                &fit.report,
            )
        });
        v1::Curve {
            series: self.rows.name.clone(),
            ..summary.unwrap_or_default()
        }
    }

    pub(super) fn refusals(&self) -> impl Iterator<Item = String> {
        let faults = self
            .result
            .as_ref()
            .err()
            .into_iter()
            .flat_map(|faults| faults.iter());
        faults.map(|fault| fault.clone().of_asset(&self.rows.name).to_string())
    }

    pub(super) fn json(&self, with_strikes: bool) -> Json<'_> {
        let series = &self.rows.name;
        match &self.result {
            Ok(Success {
                chain,
                forward,
                fit,
                butterfly,
            }) => {
                let (discount, parity_forward) = match *forward {
                    Forward::Given { contradicted_by } => (None, contradicted_by),
                    Forward::Parity { discount, .. } => (Some(discount), None),
                };
                let butterfly = butterfly.map(|found| Warning {
                    found,
                    other_series: None,
                });
                let values = |curve: vol::Curve| {
                    chain
                        .intervals()
                        .iter()
                        .map(|interval| curve.value(interval.strike))
                        .collect()
                };
                Json::Fitted {
                    series,
                    outcome: fit.outcome,
                    forward: chain.forward(),
                    years: chain.years(),
                    expiry: self.rows.expiry(),
                    discount,
                    parity_forward,
                    price_scale: chain.model().price_scale(),
                    params: fit.curve.map(|curve| curve.parameters()),
                    report: &fit.report,
                    left_out: chain.left_out(),
                    arbitrage: butterfly.into_iter().chain(self.calendar).collect(),
                    warnings: self.warnings(),
                    strikes: with_strikes.then(|| fit.curve.map(values).unwrap_or_default()),
                }
            }
            Err(faults) => Json::Refused {
                series,
                outcome: "refused",
                params: (),
                criterion: (),
                faults: faults.iter().map(ToString::to_string).collect(),
            },
        }
    }
}
