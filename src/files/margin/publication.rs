//! The published tables that hold margin's inputs, beside each instrument's own margins.
//!
//! A double is written with every digit that it needs, so it reads back to the bit.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;

use jiff::Timestamp;
use rayon::prelude::*;
use rust_decimal::Decimal;

use crate::files::market::Sheet;
use crate::files::market::text::{read_word, word};
use crate::files::table::{Column, FromCell, Hints, Row, Table};
use crate::margin::{AssetInputs, Category, FutureInputs, Market, SeriesInputs, StrikeInputs};
use crate::market::{Code, Fault, FaultKind, Faults};
use crate::proto::v1;
use crate::risk::InterestRisk;
use crate::wire::asset::{read_kind, write_kind};
use crate::wire::margin::write_asset_margins;

#[rustfmt::skip]
const ASSETS: [&str; 15] = [
    "asset", "kind", "group", "current_margin_rate1", "current_margin_rate2", "current_margin_rate3", "shift_rise",
    "lot", "currency_add_on", "short_option_minimum", "window", "shifts_left", "volatility_curve_count",
    "concentration_limit1", "concentration_limit2",
];
#[rustfmt::skip]
const FUTURES: [&str; 13] = [
    "asset", "contract", "expiry_time", "min_step", "step_price", "settlement_price", "risk_centre", "scale",
    "interest_risk_up", "interest_risk_down", "add_on", "term_days", "inter_month_spread",
];
#[rustfmt::skip]
const SERIES: [&str; 8] = [
    "future", "series", "expiry_time", "years", "price_scale", "volatility_risk_rate", "volatility_divergence_rate",
    "expiring",
];
const OPTIONS: [&str; 5] = ["series", "strike", "call_price", "put_price", "volatility"];
#[rustfmt::skip]
const OPTION_MARGINS: [&str; 6] = [
    "call_long_margin", "call_short_margin", "call_covered_short_margin", "put_long_margin", "put_short_margin",
    "put_covered_short_margin",
];

macro_rules! cells {
    ($($value:expr),* $(,)?) => { vec![$($value.to_string()),*] };
}

fn blank_or(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// Margin's four tables, and why any instrument in them has no margins of its own.
pub(crate) fn margin_sheets(market: &Market) -> (Vec<Sheet>, Vec<v1::Fault>) {
    let mut all: Vec<_> = market.assets().iter().map(|asset| asset.inputs()).collect();
    all.sort_by_key(|asset| &asset.code);
    let own = |asset: &&AssetInputs| write_asset_margins(market, asset, Category::HighRisk, true);
    let margins: Vec<_> = all.par_iter().map(own).collect();
    let [mut assets, mut futures, mut series, mut options] = [(); 4].map(|()| Vec::new());
    for (asset, margins) in all.into_iter().zip(&margins) {
        let ([first, second, third], [lower, upper]) =
            (asset.margin_rates, asset.concentration_limits);
        #[rustfmt::skip]
        assets.push(cells![
            asset.code, word(write_kind(asset.kind)), blank_or(asset.group.as_ref()), first, second, third,
            asset.shift_rise, asset.lot, asset.currency_add_on, asset.short_option_minimum, asset.window,
            asset.shifts_left, asset.volatility_curve_count, blank_or(lower), blank_or(upper),
        ]);
        let by_name: BTreeMap<_, _> = margins
            .options
            .iter()
            .map(|own| (own.option.as_str(), own))
            .collect();
        for future in &asset.futures {
            let own = margins
                .futures
                .iter()
                .find(|own| *own.contract == *future.code);
            #[rustfmt::skip]
            futures.push(cells![
                asset.code, future.code, blank_or(future.expiry_time), future.min_step, future.step_price,
                future.settlement_price, future.risk_centre, future.scale, future.interest_risk.up,
                future.interest_risk.down, future.add_on, future.term_days, future.inter_month_spread,
                blank_or(own.map(|own| &own.buy_margin)), blank_or(own.map(|own| &own.sell_margin)),
            ]);
            for one in &future.series {
                #[rustfmt::skip]
                series.push(cells![
                    future.code, one.code, one.expiry_time, one.years, blank_or(one.price_scale),
                    blank_or(one.volatility_risk_rate), blank_or(one.volatility_divergence_rate), one.expiring,
                ]);
                options.extend(one.strikes.iter().map(|entry| {
                    let mut row = cells![
                        one.code,
                        entry.strike,
                        entry.call_price,
                        entry.put_price,
                        entry.volatility
                    ];
                    for side in ['C', 'P'] {
                        let own =
                            by_name.get(format!("{}:{side}:{}", one.code, entry.strike).as_str());
                        let own = own.map(|own| {
                            [
                                &own.long_margin,
                                &own.short_margin,
                                &own.covered_short_margin,
                            ]
                        });
                        row.extend([0, 1, 2].map(|place| blank_or(own.map(|own| own[place]))));
                    }
                    row
                }));
            }
        }
    }
    let sheets = vec![
        Sheet::new("margin_assets", &ASSETS, assets),
        Sheet::new(
            "margin_futures",
            &[&FUTURES[..], &["buy_margin", "sell_margin"]].concat(),
            futures,
        ),
        Sheet::new("margin_series", &SERIES, series),
        Sheet::new(
            "margin_options",
            &[&OPTIONS[..], &OPTION_MARGINS].concat(),
            options,
        ),
    ];
    (
        sheets,
        margins
            .into_iter()
            .flat_map(|margins| margins.faults)
            .collect(),
    )
}

/// Reads a publication: its market, and the sequence number and the time of the record that it is of.
pub(crate) fn read_publication(
    folder: &Path,
    hints: &Hints,
) -> Result<(Market, u64, Timestamp), Faults> {
    if !folder.join("margin_assets.csv").is_file() {
        let rule = "holds no margin_assets.csv; it must be a folder that `clearing parameters export` wrote";
        return Err(Fault::not_found(folder.display().to_string(), "", rule).into());
    }
    let open = |name: &str, columns: &[&str]| {
        let required: Vec<_> = columns.iter().map(std::slice::from_ref).collect();
        Table::open(&folder.join(format!("{name}.csv")), hints, &required)
    };
    let mut strikes = by_owner(read_strikes(open("margin_options", &OPTIONS)?)?);
    let mut series = by_owner(read_series(open("margin_series", &SERIES)?, &mut strikes)?);
    let mut futures = by_owner(read_futures(
        open("margin_futures", &FUTURES)?,
        &mut series,
    )?);
    let assets = read_assets(open("margin_assets", &ASSETS)?, &mut futures)?;
    let orphans = [
        (
            "margin_options.csv",
            strikes.keys().next(),
            "margin_series.csv",
        ),
        (
            "margin_series.csv",
            series.keys().next(),
            "margin_futures.csv",
        ),
        (
            "margin_futures.csv",
            futures.keys().next(),
            "margin_assets.csv",
        ),
    ];
    if let Some((file, Some(code), other)) = orphans.into_iter().find(|orphan| orphan.1.is_some()) {
        return Err(Fault::new(
            FaultKind::NotFound,
            folder.join(file).display().to_string(),
            "",
            format!("has rows for {code}, which {other} lacks"),
        )
        .into());
    }

    let mut table = open("publication", &["sequence", "time"])?;
    let (sequence, time) = (
        table.column::<i64>(&["sequence"]),
        table.column::<&str>(&["time"]),
    );
    let moments = table.rows(|row| {
        row.required(time)?;
        Some((
            whole(row, sequence).or_else(|| row.required(sequence).and(None))?,
            instant(row, time)?,
        ))
    })?;
    let (sequence, time) = moments[0];
    let market =
        Market::new(assets).map_err(|faults| faults.under(&folder.display().to_string()))?;
    Ok((market, sequence, time))
}

type Owned<T> = BTreeMap<Code, Vec<T>>;

fn by_owner<T>(rows: Vec<(Code, T)>) -> Owned<T> {
    let mut owned = Owned::new();
    for (owner, row) in rows {
        owned.entry(owner).or_insert_with(Vec::new).push(row);
    }
    owned
}

/// The columns with these names, all of one type.
fn columns<'n, T: FromCell, const N: usize>(
    table: &mut Table,
    names: &'n [&'n str],
) -> [Column<'n, T>; N] {
    std::array::from_fn(|index| table.column(std::slice::from_ref(&names[index])))
}

fn code(row: &mut Row, column: Column<&str>) -> Option<Code> {
    let text = row.required(column)?;
    row.check(column, text.parse::<Code>())
}

fn exact<T: FromStr<Err = Fault>>(row: &mut Row, column: Column<Decimal>) -> Option<T> {
    let value = row.required(column)?;
    row.check(column, value.to_string().parse::<T>())
}

fn whole(row: &mut Row, column: Column<i64>) -> Option<u64> {
    let value = u64::try_from(row.optional(column)?);
    value
        .map_err(|_| row.refuse(column, "must not be negative"))
        .ok()
}

fn instant(row: &mut Row, column: Column<&str>) -> Option<Timestamp> {
    let time = row.optional(column)?.parse::<Timestamp>();
    time.map_err(|_| row.refuse(column, "must be a time such as 2026-03-02T16:00:00Z"))
        .ok()
}

fn read_strikes(mut table: Table) -> Result<Vec<(Code, StrikeInputs)>, Faults> {
    let ([series], [volatility]) = (
        columns(&mut table, &OPTIONS),
        columns::<f64, 1>(&mut table, &OPTIONS[4..]),
    );
    let prices: [_; 3] = columns(&mut table, &OPTIONS[1..]);
    let mut rows = table.rows_or_none(|row| {
        let [strike, call, put] = prices.map(|column| exact(row, column));
        let (series, volatility) = (code(row, series), row.required(volatility));
        Some((
            series?,
            StrikeInputs::new(strike?, volatility?, call?, put?),
        ))
    })?;
    rows.sort_by_key(|(_, entry)| entry.strike);
    Ok(rows)
}

fn read_series(
    mut table: Table,
    strikes: &mut Owned<StrikeInputs>,
) -> Result<Vec<(Code, SeriesInputs)>, Faults> {
    let [future, series, expiry_time] = columns(&mut table, &SERIES);
    let [years, price_scale, risk, divergence] = columns::<f64, 4>(&mut table, &SERIES[3..]);
    let [expiring] = columns::<bool, 1>(&mut table, &SERIES[7..]);
    table.rows_or_none(|row| {
        let (future, code) = (code(row, future)?, code(row, series)?);
        row.required(expiry_time)?;
        let inputs = SeriesInputs {
            expiry_time: instant(row, expiry_time)?,
            years: row.required(years)?,
            price_scale: row.optional(price_scale),
            volatility_risk_rate: row.optional(risk),
            volatility_divergence_rate: row.optional(divergence),
            expiring: row.required(expiring)?,
            strikes: strikes.remove(&code).unwrap_or_default(),
            code,
        };
        Some((future, inputs))
    })
}

fn read_futures(
    mut table: Table,
    series: &mut Owned<SeriesInputs>,
) -> Result<Vec<(Code, FutureInputs)>, Faults> {
    let [asset, contract, expiry_time] = columns(&mut table, &FUTURES);
    let [min_step, step_price, settlement_price] = columns(&mut table, &FUTURES[3..]);
    let models = columns::<f64, 5>(&mut table, &FUTURES[6..]);
    let ([term_days], [spread]) = (
        columns::<u32, 1>(&mut table, &FUTURES[11..]),
        columns::<bool, 1>(&mut table, &FUTURES[12..]),
    );
    table.rows_or_none(|row| {
        let [risk_centre, scale, up, down, add_on] = models.map(|column| row.required(column));
        let (asset, code) = (code(row, asset)?, code(row, contract)?);
        let inputs = FutureInputs {
            expiry_time: instant(row, expiry_time),
            min_step: exact(row, min_step)?,
            step_price: exact(row, step_price)?,
            settlement_price: exact(row, settlement_price)?,
            risk_centre: risk_centre?,
            scale: scale?,
            term_days: row.required(term_days)?,
            interest_risk: InterestRisk {
                up: up?,
                down: down?,
            },
            add_on: add_on?,
            inter_month_spread: row.required(spread)?,
            series: series.remove(&code).unwrap_or_default(),
            code,
        };
        Some((asset, inputs))
    })
}

fn read_assets(
    mut table: Table,
    futures: &mut Owned<FutureInputs>,
) -> Result<Vec<AssetInputs>, Faults> {
    let [asset, kind, group] = columns(&mut table, &ASSETS);
    let models = columns::<f64, 8>(&mut table, &ASSETS[3..]);
    let [shifts_left, curves] = columns::<u32, 2>(&mut table, &ASSETS[11..]);
    let limits = columns(&mut table, &ASSETS[13..]);
    table.rows(|row| {
        let [
            first,
            second,
            third,
            shift_rise,
            lot,
            currency_add_on,
            minimum,
            window,
        ] = models.map(|column| row.required(column));
        let quotation = read_word::<v1::AssetKind>(row.required(kind)?)
            .map_err(|rule| Fault::invalid("", "", rule));
        let asset = code(row, asset)?;
        Some(AssetInputs {
            kind: row.check(kind, quotation.and_then(|kind| read_kind(kind.into())))?,
            group: row.optional(group).and_then(|_| code(row, group)),
            margin_rates: [first?, second?, third?],
            shift_rise: shift_rise?,
            shifts_left: row.required(shifts_left)?,
            lot: lot?,
            concentration_limits: limits.map(|column| whole(row, column)),
            currency_add_on: currency_add_on?,
            short_option_minimum: minimum?,
            window: window?,
            volatility_curve_count: row.required(curves)?,
            futures: futures.remove(&asset).unwrap_or_default(),
            code: asset,
        })
    })
}
