//! A session's samples and manual prices on the way in, and its explained prices on the way out.

use rust_decimal::Decimal;

use super::{parse, read_enum, read_list};
use crate::market::limits::{MAX_CONTRACTS, MAX_SAMPLES};
use crate::market::{AssetDefinition, Code, Fault, FaultKind, Faults, Price};
use crate::proto::v1;
use crate::risk::{
    Explanation, Ground, Liquidity, ManualPrice, Sample, SessionInputs, SettlementPrice, Step,
    StepKind, check_manual_spot,
};

pub(crate) fn read_sample(sample: &v1::Sample) -> Result<Sample, Faults> {
    let mut faults = Faults::default();
    let mut price = |name, text: &Option<String>| faults.optional(name, text.as_ref().map(parse));
    let read = Sample {
        bid: price("bid", &sample.bid),
        ask: price("ask", &sample.ask),
        last: price("last", &sample.last),
    };
    faults.finish(Some(read))
}

pub(crate) fn write_sample(sample: Sample) -> v1::Sample {
    let [bid, ask, last] =
        [sample.bid, sample.ask, sample.last].map(|price| price.map(|price| price.to_string()));
    v1::Sample { bid, ask, last }
}

/// Puts one asset's samples into `inputs`, in place of any that their instruments had there.
pub(crate) fn read_samples(
    message: &v1::AssetSamples,
    inputs: &mut SessionInputs,
) -> Result<(), Faults> {
    let mut faults = Faults::default();
    let spot =
        (!message.spot.is_empty()).then(|| read_list(&message.spot, MAX_SAMPLES, read_sample));
    faults.set("spot", &mut inputs.spot_samples, spot);
    let mut seen = Vec::new();
    let contracts = read_list(&message.contracts, MAX_CONTRACTS, |entry| {
        let mut faults = Faults::default();
        let code = faults.keep_under("contract", parse(&entry.contract));
        let samples = faults.keep_under(
            "samples",
            read_list(&entry.samples, MAX_SAMPLES, read_sample),
        );
        if seen.contains(&&entry.contract) {
            faults.add(Fault::new(
                FaultKind::Duplicate,
                "contract",
                &entry.contract,
                "is given twice",
            ));
        }
        seen.push(&entry.contract);
        inputs
            .samples
            .extend(code.map(|code| (code, samples.unwrap_or_default())));
        faults.check()
    });
    faults.keep_under("contracts", contracts);
    faults.check()
}

pub(crate) fn read_manual_price(message: &v1::ManualPrice) -> Result<(Code, ManualPrice), Faults> {
    let mut faults = Faults::default();
    let contract = faults.keep_under("contract", parse(&message.contract));
    let price = faults.keep_under("price", parse(&message.price));
    let ground = read_enum(message.ground, |ground| match ground {
        v1::ManualPriceGround::NoUnderlyingData => Some(Ground::NoUnderlyingData),
        v1::ManualPriceGround::NoAnonymousTrades => Some(Ground::NoAnonymousTrades),
        v1::ManualPriceGround::FinalSettlement => Some(Ground::FinalSettlement),
        v1::ManualPriceGround::Unspecified => None,
    });
    let manual = price
        .zip(faults.keep_under("ground", ground))
        .map(|(price, ground)| ManualPrice { price, ground });
    faults.finish(contract.zip(manual))
}

/// Reads a manual Spot, and checks it against `asset`.
pub(crate) fn read_manual_spot(
    message: &v1::ManualSpot,
    asset: &AssetDefinition,
) -> Result<Price, Fault> {
    if message.asset != **asset.code() {
        return Err(Fault::invalid(
            "asset",
            &message.asset,
            format!("must be {}", asset.code()),
        ));
    }
    parse(&message.spot)
        .and_then(|spot| check_manual_spot(asset, spot).map(|()| spot))
        .map_err(|fault| fault.under("spot"))
}

pub(crate) fn write_price(num: u32, price: &SettlementPrice) -> v1::SettlementPrice {
    let write_ground = |ground| match ground {
        Ground::NoUnderlyingData => v1::ManualPriceGround::NoUnderlyingData,
        Ground::NoAnonymousTrades => v1::ManualPriceGround::NoAnonymousTrades,
        Ground::FinalSettlement => v1::ManualPriceGround::FinalSettlement,
    };
    v1::SettlementPrice {
        contract: price.contract.to_string(),
        num,
        price: price.price.to_string(),
        previous_price: price.previous_price.to_string(),
        manual_ground: price
            .manual_ground
            .map(|ground| write_ground(ground).into()),
        explanation: Some(write_explanation(&price.explanation)),
    }
}

pub(crate) fn write_explanation(explanation: &Explanation) -> v1::Explanation {
    let medians = &explanation.medians;
    let text = |value: Decimal| value.normalize().to_string();
    let liquidity = match medians.liquidity {
        Liquidity::Tight => v1::Liquidity::Tight,
        Liquidity::Crossed => v1::Liquidity::Crossed,
        Liquidity::Wide => v1::Liquidity::Wide,
        Liquidity::Incomplete => v1::Liquidity::Incomplete,
        Liquidity::TwoSided => v1::Liquidity::TwoSided,
    };
    v1::Explanation {
        sample_count: medians.sample_count as u32,
        medians: Some(v1::Sample {
            bid: medians.bid.map(text),
            ask: medians.ask.map(text),
            last: medians.last.map(text),
        }),
        priority: if medians.liquidity.is_liquid() { 1 } else { 2 },
        liquidity: liquidity.into(),
        quoted_width: medians.widths.map(|(quoted, _)| text(quoted)),
        allowed_width: medians.widths.map(|(_, allowed)| text(allowed)),
        steps: explanation.steps.iter().map(write_step).collect(),
    }
}

fn write_step(step: &Step) -> v1::Step {
    let kind = match step.kind {
        StepKind::PreviousReplaced => v1::StepKind::PreviousReplaced,
        StepKind::PreviousCarry => v1::StepKind::PreviousCarry,
        StepKind::PreviousDirty => v1::StepKind::PreviousDirty,
        StepKind::ExDividend => v1::StepKind::ExDividend,
        StepKind::Floored => v1::StepKind::Floored,
        StepKind::Market => v1::StepKind::Market,
        StepKind::Followed => v1::StepKind::Followed,
        StepKind::SpotFromFuture => v1::StepKind::SpotFromFuture,
        StepKind::HeldToBid => v1::StepKind::HeldToBid,
        StepKind::HeldToAsk => v1::StepKind::HeldToAsk,
        StepKind::Theoretical => v1::StepKind::Theoretical,
        StepKind::ImpliedSpot => v1::StepKind::ImpliedSpot,
        StepKind::MeanImpliedSpot => v1::StepKind::MeanImpliedSpot,
        StepKind::Base => v1::StepKind::Base,
        StepKind::Smoothed => v1::StepKind::Smoothed,
        StepKind::Carry => v1::StepKind::Carry,
        StepKind::CleanPrice => v1::StepKind::CleanPrice,
        StepKind::Rounded => v1::StepKind::Rounded,
        StepKind::HeldToRiskBounds => v1::StepKind::HeldToRiskBounds,
        StepKind::Manual => v1::StepKind::Manual,
        StepKind::SpotHeld => v1::StepKind::SpotHeld,
        StepKind::SpotFromFirstFuture => v1::StepKind::SpotFromFirstFuture,
        StepKind::ManualSpot => v1::StepKind::ManualSpot,
    };
    v1::Step {
        kind: kind.into(),
        value: step.value,
        source_num: step.source_num.map(|num| num as u32),
    }
}
