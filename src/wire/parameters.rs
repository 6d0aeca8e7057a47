//! An asset's risk parameters.

use super::{
    parse, read_date, read_enum, read_list, read_period, required, write_date, write_period,
};
use crate::market::limits::{
    MAX_CALENDAR_SPREADS, MAX_CONTRACTS, MAX_DAILY_SESSIONS, MAX_DIVIDENDS,
};
use crate::market::{
    AssetParameters, ByNum, CalendarSpread, Dividend, Factor, Fault, FaultKind, Faults,
    MarginParameters, MarginRates, RateMargin, RiskCurve, SampleSource, Sampling, ShiftRules,
    TermCurve,
};
use crate::proto::v1;

/// Reads what it can. A field at fault keeps its default, so that the rules across fields can still be checked.
pub(super) fn read_parameters(message: &v1::AssetParameters) -> (AssetParameters, Faults) {
    let (mut read, mut faults) = (AssetParameters::defaults(), Faults::default());
    faults.set(
        "margin_rates",
        &mut read.margin_rates,
        Some(required(message.margin_rates.as_ref(), read_margin_rates)),
    );
    faults.set(
        "interest_risk_rates",
        &mut read.interest_risk_rates,
        Some(read_risk_curve(&message.interest_risk_rates)),
    );
    faults.set(
        "interest_rates",
        &mut read.interest_rates,
        Some(read_curve(&message.interest_rates)),
    );
    faults.set(
        "dividends",
        &mut read.dividends,
        Some(read_list(&message.dividends, MAX_DIVIDENDS, read_dividend)),
    );
    read.spot_feed = message.spot_feed;
    faults.set(
        "spot_scale",
        &mut read.spot_scale,
        message.spot_scale.as_ref().map(parse),
    );
    faults.set(
        "liquidity_spread",
        &mut read.liquidity_spread,
        message.liquidity_spread.as_ref().map(parse),
    );
    faults.set(
        "sampling",
        &mut read.sampling,
        message.sampling.as_ref().map(read_sampling),
    );
    faults.set(
        "corridor_shares",
        &mut read.corridor_shares,
        read_by_num(&message.corridor_shares, Factor::positive),
    );
    let spreads = read_list(&message.calendar_spreads, MAX_CALENDAR_SPREADS, read_spread);
    faults.set(
        "calendar_spreads",
        &mut read.calendar_spreads,
        Some(spreads),
    );
    faults.set(
        "futures_shifts",
        &mut read.futures_shifts,
        message
            .futures_shifts
            .map(|rules| read_rules(rules, ShiftRules::FUTURES)),
    );
    let spread_defaults = ShiftRules {
        max_shifts: read.futures_shifts.max_shifts,
        ..ShiftRules::SPREADS
    };
    faults.set(
        "spread_shifts",
        &mut read.spread_shifts,
        Some(read_rules(
            message.spread_shifts.unwrap_or_default(),
            spread_defaults,
        )),
    );
    faults.set(
        "halt_duration",
        &mut read.halt_duration,
        message.halt_duration.map(read_period),
    );
    faults.set(
        "margin",
        &mut read.margin,
        message.margin.as_ref().map(read_margin),
    );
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
    v1::AssetParameters {
        margin_rates: Some(write_margin_rates(parameters.margin_rates)),
        interest_risk_rates: write_curve(&parameters.interest_risk_rates),
        interest_rates: write_curve(&parameters.interest_rates),
        dividends: parameters.dividends.iter().map(write_dividend).collect(),
        spot_feed: parameters.spot_feed,
        spot_scale: Some(parameters.spot_scale.to_string()),
        liquidity_spread: Some(parameters.liquidity_spread.to_string()),
        sampling: Some(write_sampling(&parameters.sampling)),
        corridor_shares: parameters
            .corridor_shares
            .entries()
            .iter()
            .map(|share| share.get())
            .collect(),
        calendar_spreads: parameters
            .calendar_spreads
            .iter()
            .map(write_spread)
            .collect(),
        futures_shifts: Some(write_rules(parameters.futures_shifts)),
        spread_shifts: Some(write_rules(parameters.spread_shifts)),
        halt_duration: Some(write_period(parameters.halt_duration)),
        rate_margin: parameters.rate_margin.map(|margin| v1::RateMargin {
            notional: margin.notional,
            decay_exponent: margin.decay_exponent.get(),
            min_days: margin.min_days,
            max_days: margin.max_days,
        }),
        margin: Some(write_margin(&parameters.margin)),
    }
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

pub(super) fn read_curve(curve: &[v1::TermRate]) -> Result<TermCurve, Faults> {
    TermCurve::new(points(curve))
}

pub(super) fn read_risk_curve(curve: &[v1::TermRate]) -> Result<RiskCurve, Faults> {
    RiskCurve::new(points(curve))
}

/// An empty list is a curve that was not given.
pub(super) fn read_optional_curve(curve: &[v1::TermRate]) -> Option<Result<RiskCurve, Faults>> {
    (!curve.is_empty()).then(|| read_risk_curve(curve))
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

fn read_by_num<M: Copy, T: Copy>(
    entries: &[M],
    read: impl Fn(M) -> Result<T, Fault>,
) -> Option<Result<ByNum<T>, Faults>> {
    (!entries.is_empty()).then(|| {
        Ok(ByNum::new(read_list(
            entries,
            MAX_CONTRACTS + 1,
            |&entry| read(entry),
        )?)?)
    })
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

fn read_sampling(sampling: &v1::Sampling) -> Result<Sampling, Faults> {
    let (mut read, mut faults) = (Sampling::default(), Faults::default());
    faults.set("lead", &mut read.lead, sampling.lead.map(read_period));
    faults.set(
        "interval",
        &mut read.interval,
        sampling.interval.map(read_period),
    );
    read.count = sampling.count.unwrap_or(read.count);
    let read_source = |source| match source {
        v1::SampleSource::Automatic => Some(SampleSource::Automatic),
        v1::SampleSource::Supplied => Some(SampleSource::Supplied),
        v1::SampleSource::Unspecified => None,
    };
    faults.set(
        "sources",
        &mut read.sources,
        read_by_num(&sampling.sources, |number| read_enum(number, read_source)),
    );
    let leads = read_list(&sampling.session_leads, MAX_DAILY_SESSIONS, |entry| {
        let session = parse(&entry.session).map_err(|fault| fault.under("session"))?;
        let lead = required(entry.lead, read_period).map_err(|fault| fault.under("lead"))?;
        match read.session_leads.insert(session, lead) {
            Some(_) => Err(Fault::new(
                FaultKind::Duplicate,
                "session",
                &entry.session,
                "is given twice",
            )),
            None => Ok(()),
        }
    });
    faults.keep_under("session_leads", leads);
    faults.finish(Some(read))
}

fn write_sampling(sampling: &Sampling) -> v1::Sampling {
    let write_source = |source: &SampleSource| match source {
        SampleSource::Automatic => v1::SampleSource::Automatic as i32,
        SampleSource::Supplied => v1::SampleSource::Supplied as i32,
    };
    let leads = sampling.session_leads.iter();
    v1::Sampling {
        lead: Some(write_period(sampling.lead)),
        session_leads: leads
            .map(|(session, &lead)| v1::SessionLead {
                session: session.to_string(),
                lead: Some(write_period(lead)),
            })
            .collect(),
        interval: Some(write_period(sampling.interval)),
        count: Some(sampling.count),
        sources: sampling
            .sources
            .entries()
            .iter()
            .map(write_source)
            .collect(),
    }
}

fn read_rules(rules: v1::ShiftRules, defaults: ShiftRules) -> Result<ShiftRules, Faults> {
    let (mut read, mut faults) = (defaults, Faults::default());
    faults.set(
        "monitoring_duration",
        &mut read.monitoring_duration,
        rules.monitoring_duration.map(read_period),
    );
    faults.set(
        "monitoring_share",
        &mut read.monitoring_share,
        rules.monitoring_share.map(Factor::new),
    );
    faults.set(
        "shift_share",
        &mut read.shift_share,
        rules.shift_share.map(Factor::new),
    );
    read.monitored_num = rules.monitored_num.unwrap_or(defaults.monitored_num);
    read.max_shifts = rules.max_shifts.unwrap_or(defaults.max_shifts);
    faults.finish(Some(read))
}

fn write_rules(rules: ShiftRules) -> v1::ShiftRules {
    v1::ShiftRules {
        monitoring_duration: Some(write_period(rules.monitoring_duration)),
        monitoring_share: Some(rules.monitoring_share.get()),
        monitored_num: Some(rules.monitored_num),
        shift_share: Some(rules.shift_share.get()),
        max_shifts: Some(rules.max_shifts),
    }
}

fn read_margin(margin: &v1::MarginParameters) -> Result<MarginParameters, Faults> {
    let mut faults = Faults::default();
    let inter_month_spread = read_list(&margin.inter_month_spread, MAX_CONTRACTS, parse);
    let read = MarginParameters {
        concentration_limit1: margin.concentration_limit1,
        concentration_limit2: margin.concentration_limit2,
        volatility_risk_rates: faults.optional(
            "volatility_risk_rates",
            read_optional_curve(&margin.volatility_risk_rates),
        ),
        volatility_divergence_rates: faults.optional(
            "volatility_divergence_rates",
            read_optional_curve(&margin.volatility_divergence_rates),
        ),
        currency_add_on: faults
            .optional("currency_add_on", margin.currency_add_on.map(Factor::new)),
        inter_month_spread: faults
            .keep_under("inter_month_spread", inter_month_spread)
            .unwrap_or_default(),
    };
    faults.finish(Some(read))
}

fn write_margin(margin: &MarginParameters) -> v1::MarginParameters {
    v1::MarginParameters {
        concentration_limit1: margin.concentration_limit1,
        concentration_limit2: margin.concentration_limit2,
        volatility_risk_rates: write_optional_curve(margin.volatility_risk_rates.as_ref()),
        volatility_divergence_rates: write_optional_curve(
            margin.volatility_divergence_rates.as_ref(),
        ),
        currency_add_on: margin.currency_add_on.map(Factor::get),
        inter_month_spread: margin
            .inter_month_spread
            .iter()
            .map(ToString::to_string)
            .collect(),
    }
}
