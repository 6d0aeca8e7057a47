//! One series of a chain file after its fit, and its JSON.

use serde::Serialize;

use crate::files::options::SeriesRows;
use crate::market::Faults;
use crate::proto::v1;
use crate::vol::{
    self, Arbitrage, Chain, Fit, LeftOut, Outcome, Parameters, Report, Settings, Start, Valuation,
};
use crate::wire::volatility::{write_curve, write_outcome, write_summary};

pub(super) struct Fitted<'a> {
    name: &'a str,
    result: Result<Success, Faults>,
}

struct Success {
    chain: Chain,
    fit: Fit,
    butterfly: Option<Arbitrage>,
}

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Json<'a> {
    Fitted {
        series: &'a str,
        outcome: Outcome,
        forward: f64,
        years: f64,
        params: Option<Parameters>,
        #[serde(flatten)]
        report: &'a Report,
        left_out: &'a [LeftOut],
        arbitrage: &'a [Arbitrage],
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

impl<'a> Fitted<'a> {
    pub(super) fn new(rows: &'a SeriesRows, settings: &Settings, start: &Start) -> Self {
        let result = rows.chain().and_then(|chain| {
            let fit = vol::fit(&chain, settings, start)?;
            let butterfly = fit
                .curve
                .and_then(|curve| vol::butterfly_arbitrage(&curve, &chain.strikes()));
            Ok(Success {
                chain,
                fit,
                butterfly,
            })
        });
        Self {
            name: &rows.name,
            result,
        }
    }

    /// The curve as a server would publish it; nothing for a series that was refused.
    pub(super) fn message(&self) -> Option<v1::Curve> {
        let Success { chain, fit, .. } = self.result.as_ref().ok()?;
        let curve = write_curve(
            chain,
            write_outcome(fit.outcome),
            fit.curve.as_ref(),
            &fit.report,
        );
        Some(v1::Curve {
            series: self.name.to_owned(),
            ..curve
        })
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
            series: self.name.to_owned(),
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
        faults.map(|fault| fault.clone().of_asset(self.name).to_string())
    }

    pub(super) fn json(&self, with_strikes: bool) -> Json<'_> {
        let series = self.name;
        match &self.result {
            Ok(Success {
                chain,
                fit,
                butterfly,
            }) => {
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
                    params: fit.curve.map(|curve| curve.parameters()),
                    report: &fit.report,
                    left_out: chain.left_out(),
                    arbitrage: butterfly.as_slice(),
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
