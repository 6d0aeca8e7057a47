//! Likely slips in an asset's definition. These work on messages, so files can be checked before they are sent.

use std::collections::BTreeMap;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::size::{of_fields, of_move};
use crate::proto::v1::ConcernCode::*;
use crate::proto::v1::{self, AssetDefinition, AssetKind};
use crate::wire::{Concern, read_date};

/// The concerns of a new definition, beside the one that it replaces and the asset's bounds, if it is open.
pub(crate) fn of_definition(
    before: Option<&AssetDefinition>,
    after: &AssetDefinition,
    bounds: Option<&v1::AssetBounds>,
    today: Date,
) -> Vec<Concern> {
    let blank = AssetDefinition::default();
    let before = before.unwrap_or(&blank);
    if before == after {
        return Vec::new();
    }
    let mut concerns = moves(before, after);
    let known = rates(before);
    // With no old value to go by, 100% or more is far more often a percentage typed for a fraction.
    for (field, rate) in rates(after) {
        if rate.is_fraction && rate.value.abs() >= 1.0 && !known.contains_key(&field) {
            let percent = format!("{:.0}", rate.value * 100.0);
            let concern = Concern::new(LargeFraction)
                .about(&after.code)
                .with("field", field);
            concerns.push(concern.with("value", rate.value).with("percent", percent));
        }
    }
    for (old, new) in listed_in_both(before, after) {
        let [was, is] = [old, new].map(|contract| {
            day(contract.last_trading_day).map_or("perpetual".to_owned(), |day| day.to_string())
        });
        if was != is {
            concerns.push(
                Concern::new(ExpiryMoved)
                    .about(&new.code)
                    .with("before", was)
                    .with("after", is),
            );
        }
    }
    concerns.extend(of_dividends(before, after, bounds, today));
    concerns
}

/// The numbers that move far between two definitions.
pub(super) fn moves(before: &AssetDefinition, after: &AssetDefinition) -> Vec<Concern> {
    let (code, mut concerns) = (&after.code, Vec::new());
    if let Some((old, new)) = before.parameters.as_ref().zip(after.parameters.as_ref())
        && old != new
    {
        let known = rates(before);
        for (field, rate) in rates(after) {
            concerns.extend(
                known
                    .get(&field)
                    .and_then(|old| of_move(code, &field, old.value, rate.value)),
            );
        }
        let [old, new] = [old, new].map(|all| v1::AssetParameters {
            margin_rates: None,
            ..all.clone()
        });
        concerns.extend(of_fields(code, &old, &new));
    }
    for (old, new) in listed_in_both(before, after) {
        concerns.extend(of_fields(&new.code, old, new));
    }
    concerns
}

struct Rate {
    value: f64,
    is_fraction: bool,
}

/// The margin rates and the entries of the keyed lists, by the names that `clearing parameters` gives them.
fn rates(asset: &AssetDefinition) -> BTreeMap<String, Rate> {
    let mut rates = BTreeMap::new();
    let Some(all) = &asset.parameters else {
        return rates;
    };
    let mut add = |field, value: Option<f64>, is_fraction| {
        rates.extend(value.map(|value| (field, Rate { value, is_fraction })))
    };
    let levels = all
        .margin_rates
        .iter()
        .flat_map(|rates| [&rates.level1, &rates.level2, &rates.level3]);
    for (level, rate) in (1..).zip(levels) {
        add(format!("margin_rate{level}"), rate.parse().ok(), true);
    }
    let margin = all.margin.clone().unwrap_or_default();
    for (name, curve, is_fraction) in [
        ("interest_rate", &all.interest_rates, true),
        (
            "interest_risk_rate",
            &all.interest_risk_rates,
            asset.kind() == AssetKind::Price,
        ),
        ("volatility_risk_rate", &margin.volatility_risk_rates, false),
        (
            "volatility_divergence_rate",
            &margin.volatility_divergence_rates,
            false,
        ),
    ] {
        for point in curve {
            add(
                format!("{name}.{}", point.days),
                Some(point.rate),
                is_fraction,
            );
        }
    }
    for spread in &all.calendar_spreads {
        add(
            format!("calendar_spread.{}/{}", spread.near_num, spread.far_num),
            spread.corridor_share,
            false,
        );
    }
    for (ex_date, amount) in dividends(asset) {
        add(format!("dividend.{ex_date}"), Some(amount), false);
    }
    rates
}

fn listed_in_both<'a>(
    before: &'a AssetDefinition,
    after: &'a AssetDefinition,
) -> impl Iterator<Item = (&'a v1::Contract, &'a v1::Contract)> {
    let known = |new: &'a v1::Contract| {
        Some((
            before.contracts.iter().find(|old| old.code == new.code)?,
            new,
        ))
    };
    after.contracts.iter().filter_map(known)
}

fn day(date: Option<crate::proto::Date>) -> Option<Date> {
    read_date(date?).ok()
}

/// Roubles a contract, by ex-date.
fn dividends(asset: &AssetDefinition) -> BTreeMap<Date, f64> {
    let mut amounts = BTreeMap::new();
    for dividend in asset.parameters.iter().flat_map(|all| &all.dividends) {
        if let Some((ex_date, amount)) =
            day(dividend.ex_date).zip(dividend.amount.parse::<f64>().ok())
        {
            *amounts.entry(ex_date).or_default() += amount;
        }
    }
    amounts
}

/// A new dividend has no old value to go by, so it is held against the date and a contract's worth.
fn of_dividends(
    before: &AssetDefinition,
    after: &AssetDefinition,
    bounds: Option<&v1::AssetBounds>,
    today: Date,
) -> Vec<Concern> {
    let (known, mut concerns) = (dividends(before), Vec::new());
    for (ex_date, amount) in dividends(after) {
        let concern = |code| {
            Concern::new(code)
                .about(&after.code)
                .with("ex_date", ex_date)
        };
        if ex_date < today && !known.contains_key(&ex_date) {
            concerns.push(concern(DividendInThePast).with("today", today));
        }
        if known.get(&ex_date) != Some(&amount)
            && let Some(worth) = nearest_worth(after, bounds).filter(|worth| amount > worth / 2.0)
        {
            concerns.push(
                concern(LargeDividend)
                    .with("amount", amount)
                    .with("worth", format!("{worth:.0}")),
            );
        }
    }
    concerns
}

/// What one of the nearest contracts is worth, in roubles.
fn nearest_worth(asset: &AssetDefinition, bounds: Option<&v1::AssetBounds>) -> Option<f64> {
    let nearest = asset.contracts.first()?;
    let price = settlement_price(bounds, &nearest.code).or(nearest.starting_price.as_ref())?;
    let [price, min_step, step_price] =
        [price, &nearest.min_step, &nearest.step_price].map(|text| text.parse::<f64>().ok());
    Some(price?.abs() / min_step? * step_price?)
}

fn settlement_price<'a>(bounds: Option<&'a v1::AssetBounds>, contract: &str) -> Option<&'a String> {
    let entry = bounds?
        .contracts
        .iter()
        .find(|entry| entry.contract == contract)?;
    Some(&entry.settlement_price)
}

/// A listed contract keeps its starting price, so a request that gives it another is told so.
pub(crate) fn of_starting_prices(
    listed: &AssetDefinition,
    given: &AssetDefinition,
    bounds: Option<&v1::AssetBounds>,
) -> Vec<Concern> {
    let exact = |price: Option<&String>| price?.parse::<Decimal>().ok();
    let (mut concerns, mut unused) = (Vec::new(), 0);
    for (old, new) in listed_in_both(listed, given) {
        let [starting, given] = [old, new].map(|contract| exact(contract.starting_price.as_ref()));
        let Some((given, price)) = given.zip(exact(settlement_price(bounds, &old.code))) else {
            continue;
        };
        if starting == Some(price) && given != price {
            let concern = Concern::new(StartingPriceIgnored).about(&old.code);
            concerns.push(concern.with("given", given).with("price", price));
        } else if starting != Some(given) && given != price {
            unused += 1;
        }
    }
    concerns.extend((unused > 0).then(|| Concern::new(StartingPricesUnused).with("count", unused)));
    concerns
}
