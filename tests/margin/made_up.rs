//! Made-up markets and portfolios for the library, which the benchmark shares.

#![allow(dead_code, reason = "the tests and the benchmark each use their part")]

use clearing_engine::margin::{AssetInputs, Position, SeriesInputs, StrikeInputs};
use clearing_engine::market::*;
use clearing_engine::risk::AssetBounds;
use clearing_engine::vol::Model;
use fastrand::Rng;
use jiff::civil::date;
use jiff::{Timestamp, ToSpan};

/// A moment at which nothing has expired.
pub const NOW: Timestamp = Timestamp::UNIX_EPOCH;

pub fn price(value: f64) -> Price {
    format!("{value:.2}").parse().unwrap()
}

/// Five futures near `level` in one inter-month spread, the first three with a series of `strikes` strikes.
pub fn asset(code: &str, level: f64, strikes: usize) -> AssetInputs {
    let flat = |rate| RiskCurve::new(vec![(30, rate)]).unwrap();
    let rates =
        MarginRates::new(["0.1", "0.15", "0.22"].map(|rate| rate.parse().unwrap())).unwrap();
    let mut parameters =
        AssetParameters::new(rates, flat(0.04), TermCurve::new(vec![(30, 0.1)]).unwrap());
    let today = date(2026, 3, 2);
    let contract = |num: i32| {
        Contract::new(
            format!("{code}F{num}").parse().unwrap(),
            Expiry::After(today + (45 * num).days()),
            "0.01".parse().unwrap(),
            "0.08".parse().unwrap(),
            price(level * (1.0 + 0.01 * f64::from(num))),
        )
    };
    let contracts: Vec<_> = (1..=5).map(contract).collect();
    let margin = &mut parameters.margin;
    margin.inter_month_spread = contracts
        .iter()
        .map(|contract| contract.code.clone())
        .collect();
    (margin.concentration_limit1, margin.concentration_limit2) = (Some(10_000), Some(50_000));
    (
        margin.volatility_risk_rates,
        margin.volatility_divergence_rates,
    ) = (Some(flat(0.25)), Some(flat(0.3)));
    let definition = AssetDefinition::new(
        code.parse().unwrap(),
        AssetKind::Price,
        parameters,
        contracts,
    )
    .unwrap();
    let bounds = AssetBounds::open(&definition, &Calendar::default(), today, None).unwrap();

    let mut asset = AssetInputs::new(&definition, &bounds);
    for future in &mut asset.futures[..3] {
        let code = format!("{}S", future.code).parse().unwrap();
        let years = f64::from(future.term_days - 2) / 365.0;
        let mut series =
            SeriesInputs::new(code, Timestamp::MAX, years, &definition.parameters().margin);
        let forward = future.settlement_price.to_f64();
        list_strikes(&mut series, forward, 0.8 * level, strikes, 30.0);
        future.series.push(series);
    }
    asset
}

/// Values `count` strikes across `width` around `forward`, on a smile.
fn list_strikes(
    series: &mut SeriesInputs,
    forward: f64,
    width: f64,
    count: usize,
    at_the_money: f64,
) {
    let model = Model::with_price_scale(series.price_scale);
    let strike = |index: usize| {
        let place = index as f64 / count as f64 - 0.5;
        let (strike, volatility) = (
            price(forward + width * place),
            at_the_money * (1.0 + 2.0 * place * place),
        );
        let value = model.value(forward, strike.to_f64(), volatility, series.years);
        StrikeInputs::new(
            strike,
            volatility,
            price(value.call_price),
            price(value.put_price),
        )
    };
    series.strikes = (0..count).map(strike).collect();
}

/// A small market in which every rule of the method comes into play, often at an extreme.
pub fn wild_market(random: &mut Rng) -> Vec<AssetInputs> {
    let curves = random.u32(1..=5);
    let one = |index| {
        let mut pick = |choices: &[f64]| *random.choice(choices).unwrap();
        let level = pick(&[3.0, 85.0, 120_000.0]);
        let mut asset = asset(&format!("A{index}"), level, 1);
        let rate = pick(&[0.01, 0.1, 0.35, 1.0, 1.5]);
        asset.margin_rates = [rate, 1.5 * rate, 2.0 * rate];
        asset.volatility_curve_count = curves;
        (asset.window, asset.currency_add_on) = (pick(&[0.0, 0.3, 0.5, 3.0]), pick(&[0.0, 0.08]));
        asset.short_option_minimum = pick(&[0.0, 0.1, 1.0]);
        asset.concentration_limits = [pick(&[10.0, 1e6]), 1e6].map(|limit| Some(limit as u64));
        asset.lot = pick(&[1.0, 10.0, 20_000.0]);
        asset.group = (pick(&[0.0, 1.0, 1.0]) > 0.0).then(|| "GROUP".parse().unwrap());
        if pick(&[0.0, 0.0, 0.0, 1.0]) > 0.0 {
            asset.kind = AssetKind::RateInverse;
        }
        for future in &mut asset.futures {
            future.inter_month_spread = pick(&[0.0, 1.0, 1.0, 1.0]) > 0.0;
            future.add_on = pick(&[0.0, 0.005]);
            future.risk_centre += pick(&[0.0, 0.0, -0.25, 0.25]) * rate * future.scale;
            if let Some(mut second) = future.series.first().cloned() {
                second.code = format!("{}T", future.code).parse().unwrap();
                future.series.push(second);
            }
            for series in &mut future.series {
                series.years = pick(&[0.0, 1e-5, 0.003, 0.1, 2.0]);
                series.expiring = pick(&[0.0, 0.0, 1.0]) > 0.0;
                series.price_scale = (pick(&[0.0, 0.0, 1.0]) > 0.0).then_some(level);
                series.volatility_risk_rate = Some(pick(&[0.0, 0.25, 1.2]));
                series.volatility_divergence_rate = Some(pick(&[0.0, 0.3, 1.1]));
                let width = level * series.price_scale.map_or(pick(&[0.2, 1.8]), |_| 3.0);
                let volatility = pick(&[1.0, 30.0, 30.0, 600.0]);
                list_strikes(
                    series,
                    future.settlement_price.to_f64(),
                    width,
                    6,
                    volatility,
                );
            }
        }
        asset
    };
    (0..3).map(one).collect()
}

/// The names of one asset's instruments.
pub struct Names {
    pub futures: Vec<String>,
    pub options: Vec<String>,
}

impl Names {
    pub fn of(asset: &AssetInputs) -> Self {
        let series = asset.futures.iter().flat_map(|future| &future.series);
        let options = series.flat_map(|series| {
            let strikes = series.strikes.iter();
            strikes.flat_map(|entry| {
                ["C", "P"].map(|side| format!("{}:{side}:{}", series.code, entry.strike))
            })
        });
        Self {
            futures: asset
                .futures
                .iter()
                .map(|future| future.code.to_string())
                .collect(),
            options: options.collect(),
        }
    }
}

/// Positions of up to 100 contracts either way, futures and options in turn, each in any of `assets`.
pub fn portfolio<'a>(random: &mut Rng, assets: &'a [Names], size: usize) -> Vec<Position<'a>> {
    let position = |index: usize| {
        let asset = random.choice(assets).unwrap();
        let name = random
            .choice([&asset.options, &asset.futures][index % 2])
            .unwrap();
        Position::new(
            name,
            random.i64(1..=100) * if random.bool() { 1 } else { -1 },
        )
    };
    (0..size).map(position).collect()
}
