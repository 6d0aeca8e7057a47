//! The steps of a corridor and of the risk bounds, each with the numbers that went in.

use super::{Account, line};
use crate::cli::view::{Subject, corridor, number, range};
use crate::files::market::text::date;
use crate::proto::v1::{self, AssetKind};

pub(super) fn accounts(
    subject: &Subject,
    asset: &v1::AssetDefinition,
    bounds: &v1::AssetBounds,
) -> Vec<Account> {
    let contracts = bounds
        .contracts
        .iter()
        .filter(|entry| subject.covers(&asset.code, &entry.contract));
    let spreads = bounds
        .spreads
        .iter()
        .filter(|entry| subject.covers(&asset.code, &entry.spread));
    contracts
        .map(|entry| contract(entry, asset, bounds))
        .chain(spreads.map(|entry| spread(entry, asset, bounds)))
        .collect()
}

fn headline(code: &str, ends: Option<&v1::PriceBounds>, bounds: &v1::AssetBounds) -> Vec<String> {
    vec![format!(
        "{code} may trade from {}. Its bounds start from {}.",
        corridor(ends),
        date(bounds.session_date)
    )]
}

/// Words a value that the session set and that adjustments may have moved.
fn moved(bounds: &v1::AssetBounds) -> &'static str {
    if bounds.adjustments.is_empty() {
        ""
    } else {
        ", with the changes since"
    }
}

fn contract(
    entry: &v1::ContractBounds,
    asset: &v1::AssetDefinition,
    bounds: &v1::AssetBounds,
) -> Account {
    let is_price = asset.kind() == AssetKind::Price;
    let (price, centre, scale, moved) = (
        &entry.settlement_price,
        number(entry.risk_centre),
        number(entry.scale),
        moved(bounds),
    );
    let mut steps = vec![
        line("2.10", "P, the settlement price", price),
        line("1", "τ, the term in days", entry.term_days.to_string()),
        line(
            "3",
            if is_price {
                "scale: Spot"
            } else {
                "scale: IM, from the notional and τ"
            },
            &scale,
        ),
        line("3", format!("RC, the centre: P{moved}"), &centre),
    ];
    for ((level, &rate), &risk) in (1..)
        .zip(&bounds.current_margin_rates)
        .zip(&entry.market_risk)
    {
        steps.push(line(
            "3",
            format!(
                "market risk {level}: RC ± MRcurr·scale = {centre} ± {}·{scale}",
                number(rate)
            ),
            range(risk),
        ));
    }
    let formula = if is_price {
        "U·exp(IRup·τ) − L·exp(−IRdown·τ)"
    } else {
        "U − L + IRup + IRdown"
    };
    // A spread shift raises IRup or IRdown and leaves the stored RiskRange.
    let stored = if bounds.spread_shift_count > 0 {
        ", as last stored"
    } else {
        ""
    };
    let shares = asset
        .parameters
        .as_ref()
        .map_or(&[][..], |all| &all.corridor_shares);
    let share = shares
        .get((entry.num as usize).saturating_sub(1))
        .or(shares.last())
        .copied()
        .unwrap_or_default();
    steps.extend([
        line(
            "3",
            format!("interest risk, −IRdown to IRup: IR(τ){moved}"),
            range(entry.interest_risk.unwrap_or_default()),
        ),
        line(
            "3",
            format!("RiskRange: {formula}, of level 1{stored}"),
            number(entry.risk_range),
        ),
    ]);
    let step_price = asset
        .contracts
        .iter()
        .find(|listed| listed.code == entry.contract)
        .map(|listed| &listed.step_price);
    if let Some((Ok(worth), Ok(step))) =
        step_price.map(|worth| (worth.parse::<f64>(), entry.min_step.parse::<f64>()))
    {
        let roubles = entry.risk_range / 2.0 * worth / step;
        steps.push(line(
            "3",
            format!("in roubles a contract: ½·RiskRange·{worth}/{step}"),
            format!("{roubles:.2}"),
        ));
    }
    let floor = if is_price { ", at least one step" } else { "" };
    steps.extend([
        line(
            "3",
            format!("PriceRange: ½·RangeFut·RiskRange at the session, RangeFut being {share}"),
            number(entry.price_range),
        ),
        line(
            "3",
            format!("W, the half-width: PriceRange{moved}"),
            number(entry.half_width),
        ),
        line(
            "3",
            format!(
                "corridor: {price} ± W rounded to steps of {}{floor}",
                entry.min_step
            ),
            corridor(entry.corridor.as_ref()),
        ),
    ]);
    Account {
        instrument: entry.contract.clone(),
        headlines: headline(&entry.contract, entry.corridor.as_ref(), bounds),
        steps,
    }
}

fn spread(
    entry: &v1::SpreadBounds,
    asset: &v1::AssetDefinition,
    bounds: &v1::AssetBounds,
) -> Account {
    let leg = |num| {
        bounds
            .contracts
            .iter()
            .find(|leg| leg.num == num)
            .cloned()
            .unwrap_or_default()
    };
    let (near, far, moved) = (leg(entry.near_num), leg(entry.far_num), moved(bounds));
    let mut spreads = asset
        .parameters
        .iter()
        .flat_map(|all| &all.calendar_spreads);
    let share =
        spreads.find(|spread| (spread.near_num, spread.far_num) == (entry.near_num, entry.far_num));
    let share = share
        .and_then(|spread| spread.corridor_share)
        .unwrap_or_default();
    let formula = if asset.kind() == AssetKind::Price {
        "P·(exp(IRup·τ) − exp(−IRdown·τ))"
    } else {
        "IRup + IRdown"
    };
    let steps = vec![
        line(
            "3",
            format!(
                "centre: far P − near P = {} − {}",
                far.settlement_price, near.settlement_price
            ),
            &entry.centre,
        ),
        line("1", "τ of the far leg, in days", far.term_days.to_string()),
        line(
            "3",
            format!("its interest risk, −IRdown to IRup: IR(τ){moved}"),
            range(far.interest_risk.unwrap_or_default()),
        ),
        line(
            "3",
            format!("RiskRangeCS: {formula}, of the far leg"),
            number(entry.risk_range),
        ),
        line(
            "3",
            format!("PriceRangeCS: ½·RangeCS·RiskRangeCS at the session, RangeCS being {share}"),
            number(entry.price_range),
        ),
        line(
            "3",
            format!("W_below: PriceRangeCS{moved}"),
            number(entry.width_below),
        ),
        line(
            "3",
            format!("W_above: PriceRangeCS{moved}"),
            number(entry.width_above),
        ),
        line(
            "3",
            format!(
                "bounds: centre − W_below to centre + W_above, in steps of {}",
                far.min_step
            ),
            corridor(entry.corridor.as_ref()),
        ),
    ];
    Account {
        instrument: entry.spread.clone(),
        headlines: headline(&entry.spread, entry.corridor.as_ref(), bounds),
        steps,
    }
}
