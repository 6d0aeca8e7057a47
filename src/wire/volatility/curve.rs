//! Curves, with their values and reports.

use super::read_model;
use crate::market::Faults;
use crate::proto::v1::{self, FitOutcome};
use crate::vol::{
    self, Arbitrage, ArbitrageKind, Chain, Clip, Curve, Interval, LeftOut, LeftOutReason, Miss,
    Outcome, Parameters, QuoteSide, Report,
};

pub(crate) fn read_parameters(message: v1::CurveParameters) -> Result<Parameters, Faults> {
    let v1::CurveParameters { s, a, b, c, d, e } = message;
    let parameters = Parameters { s, a, b, c, d, e };
    parameters.check().map(|()| parameters)
}

pub(crate) fn write_parameters(Parameters { s, a, b, c, d, e }: Parameters) -> v1::CurveParameters {
    v1::CurveParameters { s, a, b, c, d, e }
}

/// A published curve at its own forward, with `years` to go; nothing if the series has no curve.
pub(crate) fn read_curve(message: &v1::Curve, years: f64) -> Option<Curve> {
    let clip = Clip {
        floor: message.floor,
        cap: message.cap,
    };
    Curve::with_model(
        read_model(message.price_scale.as_deref()).ok()?,
        read_parameters(message.parameters?).ok()?,
        clip,
        message.forward.parse().ok()?,
        years,
    )
    .ok()
}

/// Writes all that a fit knows. Names, the time and the sequence number are left to the caller.
pub(crate) fn write_curve(
    chain: &Chain,
    outcome: FitOutcome,
    curve: Option<&Curve>,
    report: &Report,
) -> v1::Curve {
    let mut message = write_summary(chain, outcome, curve, report);
    if let Some((curve, report)) = curve.zip(message.report.as_mut()) {
        message.strikes = chain
            .intervals()
            .iter()
            .map(|interval| write_values(curve, interval))
            .collect();
        report.arbitrage.extend(
            vol::butterfly_arbitrage(curve, &chain.strikes())
                .map(|found| write_arbitrage(found, None)),
        );
    }
    message
}

/// Like [`write_curve`], without valuing the strikes or looking for arbitrage among them.
pub(crate) fn write_summary(
    chain: &Chain,
    outcome: FitOutcome,
    curve: Option<&Curve>,
    report: &Report,
) -> v1::Curve {
    let clip = curve.map(Curve::clip).unwrap_or_default();
    v1::Curve {
        outcome: outcome.into(),
        parameters: curve.map(|curve| write_parameters(curve.parameters())),
        floor: clip.floor,
        cap: clip.cap,
        forward: chain.forward().to_string(),
        years: chain.years().max(0.0),
        price_scale: chain.model().price_scale().map(|scale| scale.to_string()),
        at_the_money_volatility: curve.map(|curve| curve.volatility(chain.forward())),
        report: Some(write_report(report, chain)),
        ..Default::default()
    }
}

pub(crate) fn write_outcome(outcome: Outcome) -> FitOutcome {
    match outcome {
        Outcome::Fitted => FitOutcome::Fitted,
        Outcome::Clipped => FitOutcome::Clipped,
        Outcome::NoQuotes => FitOutcome::NoQuotes,
        Outcome::NotMonotone => FitOutcome::NotMonotone,
        Outcome::NoCurve => FitOutcome::NoCurve,
        Outcome::Expired => FitOutcome::Expired,
        Outcome::Intrinsic => FitOutcome::Intrinsic,
    }
}

/// An outcome in words, for a person.
pub(crate) fn describe_outcome(outcome: FitOutcome) -> &'static str {
    match outcome {
        FitOutcome::Unspecified => "refused",
        FitOutcome::Fitted => "fitted",
        FitOutcome::Clipped => "held at the floor or the cap",
        FitOutcome::NoQuotes => "no usable quote: start kept",
        FitOutcome::NotMonotone => "no monotone curve: previous kept",
        FitOutcome::NoCurve => "no usable quote: no curve",
        FitOutcome::Expired => "expired",
        FitOutcome::Manual => "set by hand",
        FitOutcome::Released => "set by hand, released",
        FitOutcome::Intrinsic => "forward not positive: intrinsic value",
    }
}

fn write_values(curve: &Curve, interval: &Interval) -> v1::StrikeValues {
    let value = curve.value(interval.strike);
    v1::StrikeValues {
        strike: interval.strike.to_string(),
        volatility: value.volatility,
        call_price: value.call_price,
        put_price: value.put_price,
        call_delta: value.call_delta,
        put_delta: value.put_delta,
        bid_volatility: interval.bid,
        ask_volatility: interval.ask,
    }
}

fn write_report(report: &Report, chain: &Chain) -> v1::FitReport {
    v1::FitReport {
        criterion: report.criterion,
        criterion_before: report.criterion_before,
        previous_kept: report.previous_kept,
        monotone: report.monotone,
        quoted_count: report.quoted as u32,
        two_sided_count: report.two_sided as u32,
        inside_count: report.inside as u32,
        worst_misses: report.worst_misses.iter().map(write_miss).collect(),
        left_out: chain.left_out().iter().map(write_left_out).collect(),
        binding_limits: report.binding.iter().map(ToString::to_string).collect(),
        arbitrage: Vec::new(),
        binding_strikes: report.binding_strikes.iter().map(f64::to_string).collect(),
    }
}

fn write_miss(miss: &Miss) -> v1::StrikeMiss {
    v1::StrikeMiss {
        strike: miss.strike.to_string(),
        volatility: miss.volatility,
        bid_volatility: miss.bid,
        ask_volatility: miss.ask,
        points: miss.points,
    }
}

fn write_left_out(quote: &LeftOut) -> v1::LeftOutQuote {
    let side = match quote.side {
        QuoteSide::CallBid => v1::QuoteSide::CallBid,
        QuoteSide::CallAsk => v1::QuoteSide::CallAsk,
        QuoteSide::PutBid => v1::QuoteSide::PutBid,
        QuoteSide::PutAsk => v1::QuoteSide::PutAsk,
    };
    let reason = match quote.reason {
        LeftOutReason::BelowIntrinsic => v1::LeftOutReason::BelowIntrinsic,
        LeftOutReason::NoTimeValue => v1::LeftOutReason::NoTimeValue,
        LeftOutReason::AboveMaximum => v1::LeftOutReason::AboveMaximum,
    };
    v1::LeftOutQuote {
        strike: quote.strike.to_string(),
        side: side.into(),
        price: quote.price.to_string(),
        reason: reason.into(),
    }
}

pub(crate) fn write_arbitrage(
    found: Arbitrage,
    other_series: Option<&str>,
) -> v1::ArbitrageWarning {
    let kind = match found.kind {
        ArbitrageKind::Butterfly => v1::ArbitrageKind::Butterfly,
        ArbitrageKind::Calendar => v1::ArbitrageKind::Calendar,
    };
    v1::ArbitrageWarning {
        kind: kind.into(),
        strike_count: found.strikes as u32,
        worst_strike: found.worst_strike.to_string(),
        gain: found.gain,
        other_series: other_series.map(str::to_owned),
    }
}
