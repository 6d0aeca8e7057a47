//! The G-curve, funding margins, average lives and forecasts.

use super::read_exact;
use crate::market::{Fault, Faults};
use crate::proto::v1::{self, forecast_variable::Kind, rate_variable};
use crate::rates::{
    self, AverageLife, Bond, DEFAULT_BASKET, FloatingRate, Forecast, ForecastSource, Forecaster,
    FundingMargin, GCurve, MAX_BONDS, MAX_REPAYMENTS, Repayment, Tenor, Variable, check_years,
};
use crate::wire::{read_date, read_enum, read_list, required, write_date};

/// Terms, or variables, in one request.
const MAX_POINTS: usize = 1_000;

pub(crate) fn calculate_g_curve(
    request: &v1::CalculateGCurveRequest,
) -> Result<v1::CalculateGCurveResponse, Faults> {
    let mut faults = Faults::default();
    let curve = faults.keep_under("curve", required(request.curve.as_ref(), read_curve));
    let terms = faults.keep_under(
        "years",
        read_some(&request.years, |&years| check_years("", years)),
    );
    let (curve, terms) = faults.finish(curve.zip(terms))?;
    let point = |years| {
        Ok(v1::GCurvePoint {
            years,
            basis_points: curve.basis_points_at(years)?,
            annual_yield: curve.yield_at(years)?,
        })
    };
    Ok(v1::CalculateGCurveResponse {
        points: terms.into_iter().map(point).collect::<Result<_, Fault>>()?,
    })
}

pub(crate) fn calculate_funding_margin(
    request: &v1::CalculateFundingMarginRequest,
) -> Result<v1::CalculateFundingMarginResponse, Faults> {
    let margin = read_margin(&request.bonds, &request.basket)?;
    Ok(v1::CalculateFundingMarginResponse {
        funding_margin: Some(write_funding_margin(&margin)),
    })
}

pub(crate) fn calculate_average_life(
    request: &v1::CalculateAverageLifeRequest,
) -> Result<v1::CalculateAverageLifeResponse, Faults> {
    let mut faults = Faults::default();
    let date = faults.keep_under("date", required(request.date, read_date));
    let schedule = faults.keep_under(
        "repayments",
        read_list(&request.repayments, MAX_REPAYMENTS, read_repayment),
    );
    let (date, schedule) = faults.finish(date.zip(schedule))?;
    let life = rates::average_life(date, &schedule)?;
    Ok(v1::CalculateAverageLifeResponse {
        average_life: Some(write_average_life(&life)),
    })
}

pub(crate) fn calculate_forecasts(
    request: &v1::CalculateForecastsRequest,
) -> Result<v1::CalculateForecastsResponse, Faults> {
    let mut faults = Faults::default();
    let curve = faults.keep_under("curve", required(request.curve.as_ref(), read_curve));
    let margin = faults.keep(read_margin(&request.bonds, &request.basket));
    let variables = faults.keep_under("variables", read_some(&request.variables, read_variable));
    let ((curve, margin), variables) = faults.finish(curve.zip(margin).zip(variables))?;
    forecasts(curve, &margin, request.life_years, &variables)
}

/// Forecasts each variable, and writes the answers with the values that they share.
pub(crate) fn forecasts(
    curve: GCurve,
    margin: &FundingMargin,
    life_years: f64,
    variables: &[Variable],
) -> Result<v1::CalculateForecastsResponse, Faults> {
    let forecaster = Forecaster::new(curve, margin.margin, life_years)?;
    let forecast = |variable| {
        forecaster
            .forecast(variable)
            .map(|forecast| write_forecast(variable, forecast))
    };
    Ok(v1::CalculateForecastsResponse {
        funding_margin: Some(write_funding_margin(margin)),
        life_years,
        life_yield: forecaster.life_yield,
        overnight_yield: forecaster.overnight_yield,
        short_rate: forecaster.short_rate,
        forecasts: read_list(variables, MAX_POINTS, forecast)
            .map_err(|faults| faults.under("variables"))?,
    })
}

/// Reads a list that may not be empty.
fn read_some<M, T>(
    entries: &[M],
    read: impl FnMut(&M) -> Result<T, Fault>,
) -> Result<Vec<T>, Faults> {
    if entries.is_empty() {
        Err(Fault::missing("").into())
    } else {
        read_list(entries, MAX_POINTS, read)
    }
}

fn read_curve(curve: &v1::GCurve) -> Result<GCurve, Faults> {
    let humps = curve.g.as_slice().try_into();
    let humps = humps
        .map_err(|_| Fault::invalid("g", format!("{} values", curve.g.len()), "must have nine"))?;
    GCurve::new([curve.b1, curve.b2, curve.b3], curve.t1, humps)
}

fn read_margin(bonds: &[v1::FloatingBond], basket: &[String]) -> Result<FundingMargin, Faults> {
    let bonds = read_list(bonds, MAX_BONDS, read_bond).map_err(|faults| faults.under("bonds"))?;
    match basket {
        [] => rates::funding_margin(&bonds, DEFAULT_BASKET),
        names => rates::funding_margin(&bonds, names),
    }
}

fn read_bond(bond: &v1::FloatingBond) -> Result<Bond, Faults> {
    let mut faults = Faults::default();
    let spread = faults.keep_under("coupon_spread", read_exact(&bond.coupon_spread));
    let price = faults.optional("price", bond.price.as_ref().map(read_exact));
    let life = faults.keep_under("life_years", read_exact(&bond.life_years));
    let (spread, life) = faults.finish(spread.zip(life))?;
    Bond::new(&bond.code, spread, price, life)
}

fn read_repayment(repayment: &v1::Repayment) -> Result<Repayment, Faults> {
    let mut faults = Faults::default();
    let date = faults.keep_under("date", required(repayment.date, read_date));
    let principal = faults.keep_under("principal", read_exact(&repayment.principal));
    let (date, principal) = faults.finish(date.zip(principal))?;
    Ok(Repayment::new(date, principal)?)
}

fn read_variable(variable: &v1::ForecastVariable) -> Result<Variable, Fault> {
    match &variable.kind {
        None => Err(Fault::invalid(
            "",
            "",
            "must be a rate or an expert's forecast",
        )),
        Some(Kind::Expert(expert)) => {
            let value = expert.value.ok_or_else(|| Fault::missing("expert.value"))?;
            Ok(Variable::Expert(expert.name.clone(), value))
        }
        Some(Kind::Rate(variable)) => {
            let find = |message| {
                FloatingRate::ALL
                    .into_iter()
                    .find(|&rate| write_rate(rate) == message)
            };
            let rate = read_enum(variable.rate, find).map_err(|fault| fault.under("rate.rate"))?;
            let tenor = variable.tenor.map(|tenor| match tenor {
                rate_variable::Tenor::Days(days) => Tenor::Days(days),
                rate_variable::Tenor::Months(months) => Tenor::Months(months),
            });
            Variable::of_rate(rate, tenor)
        }
    }
}

fn write_rate(rate: FloatingRate) -> v1::FloatingRate {
    match rate {
        FloatingRate::Ruonia => v1::FloatingRate::Ruonia,
        FloatingRate::KeyRate => v1::FloatingRate::KeyRate,
        FloatingRate::Repo => v1::FloatingRate::Repo,
        FloatingRate::Roisfix => v1::FloatingRate::Roisfix,
        FloatingRate::Mosprime => v1::FloatingRate::Mosprime,
        FloatingRate::Kbd => v1::FloatingRate::Kbd,
        FloatingRate::BondYield => v1::FloatingRate::BondYield,
    }
}

fn write_forecast(variable: &Variable, forecast: Forecast) -> v1::Forecast {
    let kind = match variable {
        Variable::Expert(name, value) => Kind::Expert(v1::ExpertVariable {
            name: name.clone(),
            value: Some(*value),
        }),
        Variable::Rate(rate, tenor) => Kind::Rate(v1::RateVariable {
            rate: write_rate(*rate).into(),
            tenor: Some(match *tenor {
                Tenor::Days(days) => rate_variable::Tenor::Days(days),
                Tenor::Months(months) => rate_variable::Tenor::Months(months),
            }),
        }),
    };
    let source = match forecast.source {
        ForecastSource::ShortRate => v1::ForecastSource::ShortRate,
        ForecastSource::ShortRateAndSlope => v1::ForecastSource::ShortRateAndSlope,
        ForecastSource::Curve => v1::ForecastSource::Curve,
        ForecastSource::Expert => v1::ForecastSource::Expert,
    };
    v1::Forecast {
        variable: Some(v1::ForecastVariable { kind: Some(kind) }),
        value: forecast.value,
        source: source.into(),
        tenor_yield: forecast.tenor_yield,
    }
}

pub(crate) fn write_funding_margin(margin: &FundingMargin) -> v1::FundingMargin {
    let bonds = margin.bonds.iter();
    v1::FundingMargin {
        margin: margin.margin.to_string(),
        unrounded_margin: margin.unrounded_margin,
        bonds: bonds
            .map(|bond| v1::BondMargin {
                code: bond.code.clone(),
                yearly_premium: bond.yearly_premium,
                margin: bond.margin,
            })
            .collect(),
    }
}

pub(crate) fn write_average_life(life: &AverageLife) -> v1::AverageLife {
    let repayments = life.repayments.iter();
    v1::AverageLife {
        life_years: life.life_years,
        repayments: repayments
            .map(|due| v1::WeightedRepayment {
                date: Some(write_date(due.date)),
                days: due.days,
                share: due.share,
            })
            .collect(),
    }
}
