//! The steps of a settlement price, in words.

use super::{Account, Line, line};
use crate::cli::session::basis;
use crate::cli::view::{Subject, count, number};
use crate::files::market::text::date;
use crate::proto::v1::{self, AssetKind, Liquidity};
use crate::wire::describe_step;

pub(super) fn accounts(
    subject: &Subject,
    settlement: Option<&v1::Settlement>,
    asset: &v1::AssetDefinition,
    bounds: &v1::AssetBounds,
) -> Vec<Account> {
    let Some(settlement) = settlement else {
        let listed = bounds
            .contracts
            .iter()
            .filter(|entry| subject.covers(&asset.code, &entry.contract));
        return listed.map(starting_price).collect();
    };
    let prices: Vec<_> = settlement
        .prices
        .iter()
        .filter(|price| subject.covers(&asset.code, &price.contract))
        .collect();
    let mut accounts: Vec<_> = prices
        .iter()
        .map(|price| contract(price, settlement, asset.kind()))
        .collect();
    // An illiquid contract is smoothed from the base, whose working is Spot's.
    if subject.instrument.is_none()
        || prices
            .iter()
            .filter_map(|price| price.explanation.as_ref())
            .any(|working| working.priority != 1)
    {
        accounts.push(spot(settlement));
    }
    if let Some(v1::Correction { reason, .. }) = &settlement.correction {
        for account in &mut accounts {
            let headline =
                format!("This replaced the session's first result, as a correction: {reason}");
            account.headlines.push(headline);
        }
    }
    accounts
}

fn starting_price(entry: &v1::ContractBounds) -> Account {
    let headline = format!(
        "{} stands at its starting price, {}: its asset has had no session yet.",
        entry.contract, entry.settlement_price
    );
    Account {
        instrument: entry.contract.clone(),
        headlines: vec![headline],
        steps: Vec::new(),
    }
}

fn contract(price: &v1::SettlementPrice, settlement: &v1::Settlement, kind: AssetKind) -> Account {
    let working = price.explanation.clone().unwrap_or_default();
    let (code, day, basis) = (&price.contract, date(settlement.date), basis(price));
    let mut headlines = vec![
        format!(
            "{code} settled at {} on {day}. Basis: {basis}.",
            price.price
        ),
        liquidity(&working),
    ];
    if kind != AssetKind::Price {
        headlines.push(
            "Between the previous price and the unrounded one, values are rates, as fractions."
                .to_owned(),
        );
    }
    let mut steps = quotes(&working);
    steps.push(line(
        "2.2",
        "previous settlement price",
        &price.previous_price,
    ));
    steps.extend(working.steps.iter().map(|step| describe(step, settlement)));
    steps.push(line("2.10", "settlement price", &price.price));
    Account {
        instrument: code.clone(),
        headlines,
        steps,
    }
}

fn spot(settlement: &v1::Settlement) -> Account {
    let working = settlement.spot_explanation.clone().unwrap_or_default();
    let mut steps = quotes(&working);
    steps.extend(working.steps.iter().map(|step| describe(step, settlement)));
    steps.push(line("2.6", "new Spot", number(settlement.spot)));
    Account {
        instrument: format!("{}:SPOT", settlement.asset),
        headlines: vec![
            format!(
                "The Spot of {} became {}.",
                settlement.asset,
                number(settlement.spot)
            ),
            liquidity(&working),
        ],
        steps,
    }
}

fn liquidity(working: &v1::Explanation) -> String {
    let cause = match working.liquidity() {
        Liquidity::Tight => {
            "it has a bid, an ask and a last trade, and the quotes are close enough"
        }
        Liquidity::Crossed => "its median bid is above its median ask, which passes the test",
        Liquidity::TwoSided => "it has a bid and an ask, which is all that all_first_priority asks",
        Liquidity::Wide => "its quotes are too far apart",
        _ if working.sample_count == 0 => "it has no samples",
        _ => "it lacks a bid, an ask or a last trade",
    };
    let verdict = if working.priority == 1 {
        "liquid"
    } else {
        "not liquid"
    };
    format!("It is {verdict} (priority {}): {cause}.", working.priority)
}

fn quotes(working: &v1::Explanation) -> Vec<Line> {
    let v1::Sample { bid, ask, last } = working.medians.clone().unwrap_or_default();
    let samples = count(working.sample_count as usize, "sample");
    let values = [
        (format!("median bid of {samples}"), bid),
        (format!("median ask of {samples}"), ask),
        (format!("median last trade of {samples}"), last),
        (
            "quoted width, 2·(ask − bid)".to_owned(),
            working.quoted_width.clone(),
        ),
        (
            "widest that is liquid, Spread·MR(1)·(ask + bid)".to_owned(),
            working.allowed_width.clone(),
        ),
    ];
    values
        .into_iter()
        .filter_map(|(step, value)| Some(line("2.1", step, value?)))
        .collect()
}

fn describe(step: &v1::Step, settlement: &v1::Settlement) -> Line {
    let source = settlement
        .prices
        .iter()
        .find(|price| Some(price.num) == step.source_num);
    let source = source.map_or("Spot", |price| &price.contract);
    let (section, words) = describe_step(step.kind(), source);
    line(section, words, number(step.value))
}
