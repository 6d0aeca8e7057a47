//! An asset's risk parameters.

use super::parameter_table::Carried;
use super::{parameter_table, parse, read_date, read_list, required, write_date};
use crate::market::limits::{MAX_CALENDAR_SPREADS, MAX_DIVIDENDS};
use crate::market::{
    AssetParameters, CalendarSpread, Dividend, Factor, Faults, MarginRates, RateMargin, RiskCurve,
    Scrutiny, TermCurve,
};
use crate::proto::v1;

/// How one row of the table crosses between the message and the checked type.
struct Crossing {
    path: &'static str,
    read: fn(&v1::AssetParameters, &mut AssetParameters, Scrutiny) -> Result<(), Faults>,
    write: fn(&AssetParameters, &mut v1::AssetParameters),
}

macro_rules! crossing {
    ($name:literal, $group:ident.$field:ident, grouped) => {
        None
    };
    ($name:literal, $field:ident $(as $words:ty)?) => {
        Some(Crossing {
            path: stringify!($field),
            read: |message, all, scrutiny| all.$field.read(&message.$field, scrutiny),
            write: |all, message| message.$field = all.$field.write(),
        })
    };
    ($name:literal, $group:ident.$field:ident $(as $words:ty)?) => {
        Some(Crossing {
            path: concat!(stringify!($group), ".", stringify!($field)),
            read: |message, all, scrutiny| match &message.$group {
                Some(group) => all.$group.$field.read(&group.$field, scrutiny),
                None => Ok(()),
            },
            write: |all, message| {
                message.$group.get_or_insert_default().$field = all.$group.$field.write();
            },
        })
    };
}

const CROSSINGS: &[Option<Crossing>] = &parameter_table!(crossing);

/// Reads what it can. A field at fault keeps its default, so that the rules across fields can still be checked.
pub(super) fn read_parameters(
    message: &v1::AssetParameters,
    scrutiny: Scrutiny,
) -> (AssetParameters, Faults) {
    let (mut read, mut faults) = (AssetParameters::defaults(), Faults::default());
    faults.set(
        "margin_rates",
        &mut read.margin_rates,
        Some(required(message.margin_rates.as_ref(), read_margin_rates)),
    );
    faults.set(
        "interest_risk_rates",
        &mut read.interest_risk_rates,
        Some(read_risk_curve(&message.interest_risk_rates, scrutiny)),
    );
    faults.set(
        "interest_rates",
        &mut read.interest_rates,
        Some(read_curve(&message.interest_rates, scrutiny)),
    );
    let dividends = read_list(
        &message.dividends,
        scrutiny.limit(MAX_DIVIDENDS),
        read_dividend,
    );
    faults.set("dividends", &mut read.dividends, Some(dividends));
    let spreads = read_list(
        &message.calendar_spreads,
        scrutiny.limit(MAX_CALENDAR_SPREADS),
        read_spread,
    );
    faults.set(
        "calendar_spreads",
        &mut read.calendar_spreads,
        Some(spreads),
    );
    for crossing in CROSSINGS.iter().flatten() {
        faults.keep_under(crossing.path, (crossing.read)(message, &mut read, scrutiny));
    }
    if message
        .spread_shifts
        .is_none_or(|rules| rules.max_shifts.is_none())
    {
        read.spread_shifts.max_shifts = read.futures_shifts.max_shifts;
    }
    if let Some(margin) = &message.margin {
        read.margin.volatility_risk_rates = faults.optional(
            "margin.volatility_risk_rates",
            read_optional_curve(&margin.volatility_risk_rates, scrutiny),
        );
        read.margin.volatility_divergence_rates = faults.optional(
            "margin.volatility_divergence_rates",
            read_optional_curve(&margin.volatility_divergence_rates, scrutiny),
        );
    }
    read.rate_margin = message.rate_margin.map(|margin| {
        let exponent = faults.keep_under(
            "rate_margin.decay_exponent",
            Factor::new(margin.decay_exponent),
        );
        RateMargin::new(
            margin.notional,
            exponent.unwrap_or_default(),
            margin.min_days,
            margin.max_days,
        )
    });
    (read, faults)
}

pub(super) fn write_parameters(parameters: &AssetParameters) -> v1::AssetParameters {
    let write_dividend = |dividend: &Dividend| v1::Dividend {
        ex_date: Some(write_date(dividend.ex_date)),
        amount: dividend.amount.to_string(),
    };
    let write_spread = |spread: &CalendarSpread| v1::CalendarSpread {
        near_num: spread.near_num,
        far_num: spread.far_num,
        corridor_share: Some(spread.corridor_share.get()),
    };
    let margin = &parameters.margin;
    let mut message = v1::AssetParameters {
        margin_rates: Some(write_margin_rates(parameters.margin_rates)),
        interest_risk_rates: write_curve(&parameters.interest_risk_rates),
        interest_rates: write_curve(&parameters.interest_rates),
        dividends: parameters.dividends.iter().map(write_dividend).collect(),
        calendar_spreads: parameters
            .calendar_spreads
            .iter()
            .map(write_spread)
            .collect(),
        rate_margin: parameters.rate_margin.map(|margin| v1::RateMargin {
            notional: margin.notional,
            decay_exponent: margin.decay_exponent.get(),
            min_days: margin.min_days,
            max_days: margin.max_days,
        }),
        margin: Some(v1::MarginParameters {
            volatility_risk_rates: write_optional_curve(margin.volatility_risk_rates.as_ref()),
            volatility_divergence_rates: write_optional_curve(
                margin.volatility_divergence_rates.as_ref(),
            ),
            ..Default::default()
        }),
        ..Default::default()
    };
    for crossing in CROSSINGS.iter().flatten() {
        (crossing.write)(parameters, &mut message);
    }
    message
}

pub(super) fn read_margin_rates(rates: &v1::MarginRates) -> Result<MarginRates, Faults> {
    let mut faults = Faults::default();
    let levels = [
        ("level1", &rates.level1),
        ("level2", &rates.level2),
        ("level3", &rates.level3),
    ];
    match levels.map(|(name, text)| faults.keep_under(name, parse(text))) {
        [Some(first), Some(second), Some(third)] => MarginRates::new([first, second, third]),
        _ => Err(faults),
    }
}

pub(super) fn write_margin_rates(rates: MarginRates) -> v1::MarginRates {
    let [level1, level2, level3] = rates.levels().map(|level| level.to_string());
    v1::MarginRates {
        level1,
        level2,
        level3,
    }
}

fn points(curve: &[v1::TermRate]) -> Vec<(u32, f64)> {
    curve.iter().map(|point| (point.days, point.rate)).collect()
}

pub(super) fn read_curve(curve: &[v1::TermRate], scrutiny: Scrutiny) -> Result<TermCurve, Faults> {
    TermCurve::read(points(curve), scrutiny)
}

pub(super) fn read_risk_curve(
    curve: &[v1::TermRate],
    scrutiny: Scrutiny,
) -> Result<RiskCurve, Faults> {
    RiskCurve::read(points(curve), scrutiny)
}

/// An empty list is a curve that was not given.
pub(super) fn read_optional_curve(
    curve: &[v1::TermRate],
    scrutiny: Scrutiny,
) -> Option<Result<RiskCurve, Faults>> {
    (!curve.is_empty()).then(|| read_risk_curve(curve, scrutiny))
}

pub(super) fn write_curve(curve: &TermCurve) -> Vec<v1::TermRate> {
    curve
        .points()
        .iter()
        .map(|&(days, rate)| v1::TermRate { days, rate })
        .collect()
}

pub(super) fn write_optional_curve(curve: Option<&RiskCurve>) -> Vec<v1::TermRate> {
    curve.map(|curve| write_curve(curve)).unwrap_or_default()
}

fn read_dividend(dividend: &v1::Dividend) -> Result<Dividend, Faults> {
    let mut faults = Faults::default();
    let ex_date = faults.keep_under("ex_date", required(dividend.ex_date, read_date));
    let amount = faults.keep_under("amount", parse(&dividend.amount));
    faults.finish(
        ex_date
            .zip(amount)
            .map(|(ex_date, amount)| Dividend { ex_date, amount }),
    )
}

fn read_spread(spread: &v1::CalendarSpread) -> Result<CalendarSpread, Faults> {
    let (mut read, mut faults) = (
        CalendarSpread::new(spread.near_num, spread.far_num),
        Faults::default(),
    );
    faults.set(
        "corridor_share",
        &mut read.corridor_share,
        spread.corridor_share.map(Factor::positive),
    );
    faults.finish(Some(read))
}
