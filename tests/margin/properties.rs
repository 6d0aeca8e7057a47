//! What holds for every portfolio on every market.

use std::sync::Arc;

use clearing_engine::margin::*;
use fastrand::Rng;

use crate::made_up::{NOW, Names, portfolio, wild_market};

const CATEGORIES: [Category; 3] = [Category::HighRisk, Category::MediumRisk, Category::LowRisk];
const OFFSETS: [Offsets; 3] = [Offsets::None, Offsets::SemiNetting, Offsets::Netting];

/// Calls `check` with 10 seeded portfolios on each of 30 seeded markets.
fn for_portfolios(mut check: impl FnMut(&mut Rng, &Market, &[Position], Terms)) {
    for seed in 0..30 {
        let mut random = Rng::with_seed(seed);
        let assets = wild_market(&mut random);
        let names: Vec<_> = assets.iter().map(Names::of).collect();
        let market = Market::new(assets).unwrap();
        for _ in 0..10 {
            let (assets, size) = (random.usize(1..=names.len()), random.usize(1..14));
            let positions = portfolio(&mut random, &names[..assets], size);
            let terms = Terms::new(
                random.choice(CATEGORIES).unwrap(),
                random.choice(OFFSETS).unwrap(),
            );
            check(&mut random, &market, &positions, terms);
        }
    }
}

fn initial(market: &Market, positions: &[Position], terms: Terms) -> Money {
    Calculator::new(market, NOW)
        .margin(positions, terms)
        .unwrap()
        .initial
}

#[test]
fn the_tables_equal_direct_revaluation_at_every_point() {
    for_portfolios(|_, market, positions, terms| {
        let [(tabled, ours), (direct, theirs)] = [
            Calculator::new(market, NOW),
            Calculator::direct(market, NOW),
        ]
        .map(|mut calculator| calculator.explain(positions, terms).unwrap());
        assert_eq!(tabled, direct, "{positions:?}");
        let futures = |working: Working| {
            let mut futures: Vec<_> = working
                .units
                .into_iter()
                .flat_map(|unit| unit.futures)
                .collect();
            futures.sort_by_key(|future| future.future.clone());
            futures
        };
        for (ours, theirs) in futures(ours).iter().zip(futures(theirs)) {
            let noise = 1e-10 * theirs.prices[22].abs().max(1.0);
            for (one, other) in ours.losses.iter().zip(theirs.losses) {
                assert!(
                    (one - other).abs() < noise,
                    "{one} and {other} for {positions:?}"
                );
            }
        }
    });
}

#[test]
fn margin_is_never_negative_and_offsets_never_raise_it() {
    let mut lowered = [0; 2];
    for_portfolios(|_, market, positions, terms| {
        let [none, semi, netting] =
            OFFSETS.map(|offsets| initial(market, positions, Terms::new(terms.category, offsets)));
        assert!(
            none >= semi && semi >= netting && netting >= Money::default(),
            "{positions:?}"
        );
        lowered[0] += usize::from(none > semi);
        lowered[1] += usize::from(semi > netting);
    });
    assert!(lowered.iter().all(|&count| count > 50), "{lowered:?}");
}

#[test]
fn the_order_and_the_splitting_of_positions_do_not_matter() {
    for_portfolios(|random, market, positions, terms| {
        let split = |position: &Position<'_>| {
            let part = random.i64(-200..200);
            [part, position.quantity - part]
        };
        let parts: Vec<_> = positions.iter().map(split).collect();
        let mut pieces: Vec<_> = (positions.iter().zip(parts))
            .flat_map(|(position, parts)| {
                parts.map(|part| Position::new(position.instrument, part))
            })
            .collect();
        random.shuffle(&mut pieces);
        let [whole, split] = [positions, &pieces]
            .map(|positions| Calculator::new(market, NOW).explain(positions, terms));
        assert_eq!(whole, split);
    });
}

#[test]
fn a_lone_long_option_needs_no_more_than_its_premium_and_the_currency_add_on() {
    for_portfolios(|random, market, _, terms| {
        let asset = random.choice(market.assets()).unwrap().inputs();
        let future = &asset.futures[random.usize(..3)];
        for series in future.series.iter().filter(|series| !series.expiring) {
            let entry = random.choice(&series.strikes).unwrap();
            let (side, premium) = random
                .choice([("C", entry.call_price), ("P", entry.put_price)])
                .unwrap();
            let name = format!("{}:{side}:{}", series.code, entry.strike);
            let worth = future.step_price.to_f64() / future.min_step.to_f64()
                * (1.0 + asset.currency_add_on);
            let margin = initial(market, &[Position::new(&name, 7)], terms).to_f64();
            assert!(
                margin < 7.0 * premium.to_f64() * worth + 0.01,
                "{name} needs {margin}"
            );
        }
    });
}

#[test]
fn the_working_adds_up_to_the_margin() {
    for_portfolios(|_, market, positions, terms| {
        let (margin, working) = Calculator::new(market, NOW)
            .explain(positions, terms)
            .unwrap();
        assert_eq!(margin.initial, initial(market, positions, terms));
        let total: f64 = working.units.iter().map(|unit| unit.margin).sum();
        assert!((-1e-5..0.01).contains(&(margin.initial.to_f64() - total)));
        let alone = initial(market, positions, Terms::new(terms.category, Offsets::None));
        assert_eq!(margin.initial + working.offsets_saved, alone);
        for unit in &working.units {
            let counted = |future: &FutureWorking| match terms.offsets {
                Offsets::SemiNetting => future.loss.max(0.0),
                _ => future.loss,
            };
            let expected = match unit.binding {
                Binding::Loss(_) => unit.futures.iter().map(counted).sum(),
                Binding::Minimum => unit.futures.iter().map(|future| future.minimum).sum(),
                _ => 0.0,
            };
            assert!((unit.margin - expected).abs() < 1e-5, "{unit:#?}");
        }
    });
}

#[test]
fn a_spent_budget_changes_no_bit_and_tables_give_their_memory_back() {
    let budget = TableBudget::new(20_000);
    let mut least = usize::MAX;
    for_portfolios(|_, market, positions, terms| {
        assert_eq!(budget.remaining_bytes(), 20_000);
        let assets = market.assets().iter();
        let assets = assets
            .map(|asset| Arc::new(AssetScenarios::new(asset.inputs().clone(), &budget).unwrap()));
        let short = market.with_assets(assets.collect()).unwrap();
        let [roomy, short] =
            [market, &short].map(|market| Calculator::new(market, NOW).explain(positions, terms));
        assert_eq!(roomy, short);
        least = least.min(budget.remaining_bytes());
    });
    assert!(least < 2_304, "the budget was never spent");
}
