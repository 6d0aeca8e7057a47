//! The rows of the exchange's tables of parameters, by asset.

use std::collections::BTreeMap;
use std::path::PathBuf;

use jiff::civil::Date;
use rust_decimal::Decimal;

use crate::files::market::fields::{CURVES, Field, unmodelled_session};
use crate::files::market::text::Spellings;
use crate::files::table::{Hints, Names, Row, Table};
use crate::market::{Code, Fault, Faults};
use crate::proto::v1;
use crate::wire::parse;

pub(super) const ASSET: Names = &["assetcode", "asset"];

/// The exchange's columns of static parameters, each with our name for it.
const STATIC_FIELDS: &[(Names, &str)] = &[
    (&["freq"], "sampling_interval_seconds"),
    (&["count"], "sampling_count"),
    (&["spread"], "liquidity_spread"),
    (&["autoshiftnummr"], "futures_max_shifts"),
    (&["autoshiftnumir"], "spread_max_shifts"),
    (&["futmonrange"], "futures_monitoring_share"),
    (&["csmonrange"], "spread_monitoring_share"),
    (&["futmontime"], "futures_monitoring_seconds"),
    (&["csmontime"], "spread_monitoring_seconds"),
    (&["futmonnum"], "futures_monitored_num"),
    (&["csmonnum"], "spread_monitored_num"),
    (&["futshift"], "futures_shift_share"),
    (&["csshift"], "spread_shift_share"),
    (&["somc"], "short_option_minimum"),
    (&["windowsize"], "window"),
    (&["minprice"], "min_price"),
];

const STATIC_SWITCHES: [(Names, &str); 2] = [
    (&["negativeprices"], "negative_prices"),
    (&["allfirstpriority"], "all_first_priority"),
];

/// The same for margin rates, whose notices repeat some static parameters.
const MARGIN_FIELDS: &[(Names, &str)] = &[
    (&["mr1"], "margin_rate1"),
    (&["mr2"], "margin_rate2"),
    (&["mr3"], "margin_rate3"),
    (&["lk1"], "concentration_limit1"),
    (&["lk2"], "concentration_limit2"),
    (&["alpha"], "decay_exponent"),
    (&["tmin_days", "tmin"], "min_days"),
    (&["tmax_days", "tmax"], "max_days"),
    (&["futshift"], "futures_shift_share"),
    (&["csshift"], "spread_shift_share"),
];

/// One of the tables.
#[derive(Debug)]
pub(super) struct Rows<T> {
    pub file: String,
    pub unused_columns: Vec<String>,
    /// What the reader chose or passed over.
    pub notes: Vec<String>,
    /// Each asset's rows with their lines. Where the table is dated, only the asset's latest.
    pub assets: BTreeMap<String, Vec<(u32, T)>>,
}

/// One parameter's value, spelled as its field takes it.
#[derive(Debug)]
pub(super) struct Value {
    pub field: &'static Field,
    pub column: &'static str,
    pub text: String,
}

#[derive(Debug)]
pub(super) struct StaticRow {
    pub values: Vec<Value>,
    /// RangeCS.
    pub spread_share: Option<f64>,
    pub group: Option<String>,
    pub volatility_curve_count: Option<u32>,
}

#[derive(Debug)]
pub(super) struct KeyTermRow {
    pub days: u32,
    /// In the order of [`CURVES`].
    pub rates: [Option<f64>; 4],
}

/// Sorts the rows of a table whose other columns have been asked for. Two rows may not share a `key`.
pub(super) fn by_asset<T, K: PartialEq>(
    table: &mut Table,
    date_names: Names,
    mut read: impl FnMut(&mut Row) -> Option<T>,
    key: impl Fn(&T) -> K,
) -> Result<Rows<T>, Faults> {
    let (asset, date) = (
        table.column::<&str>(ASSET),
        table.column::<Date>(date_names),
    );
    let mut dated = BTreeMap::<String, BTreeMap<Option<Date>, Vec<(u32, T)>>>::new();
    let mut spellings = Spellings::default();
    table.rows(|row| {
        let (code, value) = (row.required(asset), read(row));
        let date = if date.is_present() {
            Some(row.required(date)?)
        } else {
            None
        };
        let (code, value) = (row.check(asset, spellings.check(code?))?, value?);
        let rows = dated
            .entry(code.to_string())
            .or_default()
            .entry(date)
            .or_default();
        if let Some((line, _)) = rows.iter().find(|(_, other)| key(other) == key(&value)) {
            row.refuse(asset, format!("has this row at line {line} already"));
        }
        rows.push((row.line(), value));
        Some(())
    })?;
    Ok(Rows {
        file: table.name().to_owned(),
        notes: Vec::from_iter(unmodelled_columns(table)),
        unused_columns: table
            .unused_columns()
            .into_iter()
            .map(str::to_owned)
            .collect(),
        assets: dated
            .into_iter()
            .filter_map(|(code, mut days)| Some((code, days.pop_last()?.1)))
            .collect(),
    })
}

/// Says which of the unread columns belong to a trading session that has no parameters of its own here.
fn unmodelled_columns(table: &Table) -> Option<String> {
    let mut by_session = BTreeMap::<_, Vec<_>>::new();
    for title in table.unused_columns() {
        if let Some(session) = unmodelled_session(title) {
            by_session.entry(session).or_default().push(title);
        }
    }
    let said: Vec<_> = by_session
        .into_iter()
        .map(|(session, titles)| {
            format!(
                "{session} parameters are not modelled ({})",
                titles.join(", ")
            )
        })
        .collect();
    (!said.is_empty()).then(|| format!("{}; an asset has one set for all hours", said.join("; ")))
}

/// Opens a table of parameters. One that lacks the day's for having another session's is refused as such.
fn open_parameters(pages: &[PathBuf], hints: &Hints, required: &[Names]) -> Result<Table, Faults> {
    Table::open_pages(pages, hints, required).map_err(|faults| {
        let other = Table::open_pages(pages, hints, &[ASSET]).ok();
        let refusal = other.and_then(|table| {
            let rule = format!("has nothing to import: {}", unmodelled_columns(&table)?);
            Some(Fault::invalid(table.name(), "", rule).into())
        });
        refusal.unwrap_or(faults)
    })
}

fn value(name: &str, column: &'static str, text: String) -> Value {
    let field = Field::named(name).expect("the tables above name our own fields");
    Value {
        field,
        column,
        text,
    }
}

/// A reader of the columns that map straight to parameters, and of RangeFut, which starts a list.
fn values_reader(
    table: &mut Table,
    fields: &'static [(Names, &str)],
) -> impl Fn(&mut Row) -> Vec<Value> + use<> {
    let fields = fields
        .iter()
        .chain([&(&["rangefut"] as Names, "corridor_shares")]);
    let columns: Vec<_> = fields
        .map(|&(names, field)| (field, names[0], table.column::<Decimal>(names)))
        .collect();
    move |row| {
        let read = |&(field, title, column)| {
            let value = value(
                field,
                title,
                row.optional::<Decimal>(column)?.normalize().to_string(),
            );
            let checked = (value.field.set)(&mut v1::AssetParameters::default(), &value.text);
            checked
                .map_err(|rule| row.refuse(column, rule))
                .ok()
                .map(|()| value)
        };
        columns.iter().filter_map(read).collect()
    }
}

pub(super) fn static_parameters(
    pages: &[PathBuf],
    hints: &Hints,
) -> Result<Rows<StaticRow>, Faults> {
    let mut table = open_parameters(pages, hints, &[ASSET, &["futmontime"], &["futshift"]])?;
    let values = values_reader(&mut table, STATIC_FIELDS);
    let (day, evening) = (
        table.column::<u32>(&["mdtimeicl"]),
        table.column::<u32>(&["mdtimeecl"]),
    );
    let (rule, spread_share) = (
        table.column::<u32>(&["mdrule"]),
        table.column::<f64>(&["rangecs"]),
    );
    let (group, curves) = (
        table.column::<&str>(&["code_mcs"]),
        table.column::<u32>(&["volatnum"]),
    );
    let switches =
        STATIC_SWITCHES.map(|(names, field)| (field, names[0], table.column::<bool>(names)));
    let radius = table.column::<Decimal>(&["radius"]);
    let read = |row: &mut Row| {
        let mut values = values(row);
        for (field, title, column) in switches {
            values.extend(
                row.optional(column)
                    .map(|is_on| value(field, title, is_on.to_string())),
            );
        }
        values.extend(row.optional(radius).map(|percent| {
            let fraction = percent / Decimal::ONE_HUNDRED;
            value(
                "currency_add_on",
                "radius",
                fraction.normalize().to_string(),
            )
        }));
        let seconds = |minutes: u32| u64::from(minutes) * 60;
        values.extend(row.optional(evening).map(|lead| {
            value(
                "sampling_lead_seconds",
                "mdtimeecl",
                seconds(lead).to_string(),
            )
        }));
        values.extend(row.optional(day).map(|lead| {
            value(
                "sampling_session_leads",
                "mdtimeicl",
                format!("day={}", seconds(lead)),
            )
        }));
        let source = row.optional(rule).and_then(|number| {
            let source = ["supplied", "automatic"].get(number as usize).copied();
            row.check(
                rule,
                source.ok_or_else(|| Fault::invalid("", number, "must be 0 or 1")),
            )
        });
        values.extend(source.map(|source| value("sampling_sources", "mdrule", source.to_owned())));
        let code = row
            .optional(group)
            .and_then(|text| row.check(group, parse::<Code>(text)));
        Some(StaticRow {
            values,
            spread_share: row.optional(spread_share),
            group: code.map(|code| code.to_string()),
            volatility_curve_count: row.optional(curves),
        })
    };
    by_asset(&mut table, &["tradedate"], read, |_| ())
}

pub(super) fn margin_rates(pages: &[PathBuf], hints: &Hints) -> Result<Rows<Vec<Value>>, Faults> {
    let mut table = open_parameters(pages, hints, &[ASSET, &["mr1"], &["mr2"], &["mr3"]])?;
    let values = values_reader(&mut table, MARGIN_FIELDS);
    by_asset(
        &mut table,
        &["published", "tradedate"],
        |row| Some(values(row)),
        |_| (),
    )
}

pub(super) fn key_terms(pages: &[PathBuf], hints: &Hints) -> Result<Rows<KeyTermRow>, Faults> {
    const DAYS: Names = &["t_days", "days", "t"];
    let mut table = open_parameters(pages, hints, &[ASSET, DAYS])?;
    let days = table.column::<u32>(DAYS);
    let columns = CURVES
        .each_ref()
        .map(|curve| table.column::<f64>(&curve.names));
    let read = |row: &mut Row| {
        let rates = columns.map(|column| row.optional(column));
        Some(KeyTermRow {
            days: row.required(days)?,
            rates,
        })
    };
    let mut rows = by_asset(&mut table, &["published", "tradedate"], read, |row| {
        row.days
    })?;
    rows.assets
        .values_mut()
        .for_each(|terms| terms.sort_by_key(|(_, term)| term.days));
    Ok(rows)
}
