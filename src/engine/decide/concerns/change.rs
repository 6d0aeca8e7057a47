//! Likely slips in a proposed change. Its approver is told what its proposer was.

use super::definition::moves;
use super::settlement::{of_forward, of_manual_price, of_manual_spot};
use super::size::of_move;
use crate::engine::decide::options;
use crate::engine::{AssetState, Draft};
use crate::proto::v1::change::Kind;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, ConcernCode};
use crate::wire::{Concern, number};

/// The concerns of a change that has been checked, against the asset as it stands.
pub(in crate::engine::decide) fn of_change(
    draft: &Draft,
    asset: &AssetState,
    kind: &Kind,
) -> Vec<Concern> {
    match kind {
        Kind::RiskOverride(values) => of_override(asset, values),
        Kind::ManualPrice(manual) => {
            let price = manual.price.parse().ok();
            Vec::from_iter(
                price.and_then(|price| of_manual_price(asset.bounds(), &manual.contract, price)),
            )
        }
        Kind::ManualSpot(manual) => {
            Vec::from_iter(of_manual_spot(asset.code(), asset.bounds(), &manual.spot))
        }
        Kind::Command(_) => Vec::new(),
        Kind::ManualCurve(manual) => Vec::from_iter(of_manual_curve(draft, asset, manual)),
        Kind::Recalculation(_) => match asset.published_definition() {
            v1::Asset {
                current: Some(current),
                pending: Some(pending),
                ..
            } if current.parameters != pending.parameters => moves(current, pending),
            _ => vec![Concern::new(ConcernCode::NothingToRecalculate).about(asset.code())],
        },
    }
}

fn of_override(asset: &AssetState, values: &v1::Override) -> Vec<Concern> {
    let (code, bounds) = (asset.code(), asset.bounds());
    let levels = values
        .margin_rates
        .iter()
        .flat_map(|rates| [&rates.level1, &rates.level2, &rates.level3]);
    let margins = (1..)
        .zip(bounds.margin_rates)
        .zip(levels)
        .map(|((level, old), new)| {
            of_move(
                code,
                &format!("current_margin_rate{level}"),
                number(old),
                new,
            )
        });
    let curve = values.interest_risk_rates.iter().map(|point| {
        let old = number(bounds.interest_risk_rates.at(point.days));
        of_move(
            code,
            &format!("interest_risk_rate.{}", point.days),
            old,
            point.rate,
        )
    });
    let contracts = values.contracts.iter().filter_map(|own| {
        let old = bounds.contract(&own.contract)?.interest_risk;
        Some([
            of_move(&own.contract, "interest_risk_up", number(old.up), own.up),
            of_move(
                &own.contract,
                "interest_risk_down",
                number(old.down),
                own.down,
            ),
        ])
    });
    margins
        .chain(curve)
        .chain(contracts.flatten())
        .flatten()
        .collect()
}

fn of_manual_curve(draft: &Draft, asset: &AssetState, manual: &v1::ManualCurve) -> Option<Concern> {
    match options::set_manual_curve(draft, asset, manual)
        .ok()?
        .pop()?
    {
        Body::Curve(curve) => of_curve(asset, &curve),
        _ => None,
    }
}

/// A slip in any parameter, or a stray quote, shows in the volatility at the money.
pub(super) fn of_curve(asset: &AssetState, new: &v1::Curve) -> Option<Concern> {
    let level = |curve: &v1::Curve| {
        let is_intrinsic = curve.outcome() == v1::FitOutcome::Expired
            || of_forward(&curve.forward, curve.price_scale.as_deref()).is_some();
        let level = curve.at_the_money_volatility.filter(|_| !is_intrinsic)?;
        Some(format!("{level:.2}"))
    };
    let old = asset.options().find(&new.series)?.curve();
    of_move(
        &new.series,
        "at-the-money volatility",
        level(old)?,
        level(new)?,
    )
}
