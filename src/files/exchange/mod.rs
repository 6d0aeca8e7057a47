//! The exchange's own tables, joined into assets: static parameters, contracts, margin rates and key terms.
//!
//! No rate is made up. An asset that lacks one is left out, and the report says what it lacks. An
//! asset that is open already keeps whatever the tables do not speak of.

mod tables;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use jiff::civil::Date;
use serde::Serialize;

use super::market::fields::CURVES;
use super::market::{Market, Places};
use super::table::Hints;
use crate::market::{Faults, to_f64};
use crate::proto::v1;
use crate::wire::write_date;
use tables::{ContractRow, KeyTermRow, Rows, StaticRow, Value};

/// Switches that came after this edition of the methodology.
const LATER_SWITCHES: [&str; 3] = ["negativeprices", "minprice", "allfirstpriority"];

/// The tables to import; flatten it into the command's arguments.
#[derive(Debug, Clone, clap::Args)]
#[group(required = true, multiple = true)]
pub(crate) struct Files {
    /// The static parameters, as the exchange's ISS service exports them
    #[arg(long, value_name = "FILE")]
    static_parameters: Option<PathBuf>,
    /// The contracts, with their steps and settlement prices
    #[arg(long, value_name = "FILE")]
    contracts: Option<PathBuf>,
    /// The margin rates and concentration limits
    #[arg(long, value_name = "FILE")]
    margin_rates: Option<PathBuf>,
    /// The rates by key term
    #[arg(long, value_name = "FILE")]
    key_terms: Option<PathBuf>,
}

/// What an import did with its tables.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    /// The assets that the tables completed.
    pub complete: Vec<String>,
    /// What each of the others lacks.
    pub incomplete: BTreeMap<String, Vec<String>>,
    /// By file.
    pub unused_columns: BTreeMap<String, Vec<String>>,
    /// What had to be decided, since the tables do not say.
    pub notes: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Import {
    pub market: Market,
    pub places: Places,
    pub report: Report,
}

#[derive(Debug)]
pub(crate) struct Tables {
    statics: Option<Rows<StaticRow>>,
    contracts: Option<Rows<ContractRow>>,
    margins: Option<Rows<Vec<Value>>>,
    key_terms: Option<Rows<KeyTermRow>>,
}

/// An asset's rows in a table that may not have been given, each with its file and line.
fn rows_of<'a, T>(
    table: &'a Option<Rows<T>>,
    code: &str,
) -> impl Iterator<Item = (&'a str, u32, &'a T)> + use<'a, T> {
    let found = table
        .as_ref()
        .and_then(|table| Some((table.file.as_str(), table.assets.get(code)?)));
    found
        .into_iter()
        .flat_map(|(file, rows)| rows.iter().map(move |(line, row)| (file, *line, row)))
}

/// Notes a table's unused columns, and gives its assets.
fn survey<'a, T>(table: &'a Option<Rows<T>>, report: &mut Report) -> Vec<&'a String> {
    let Some(table) = table else {
        return Vec::new();
    };
    if !table.unused_columns.is_empty() {
        report
            .unused_columns
            .insert(table.file.clone(), table.unused_columns.clone());
    }
    table.assets.keys().collect()
}

impl Tables {
    pub fn read(files: &Files, hints: &Hints) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        let tables = Self {
            statics: files
                .static_parameters
                .as_ref()
                .and_then(|path| faults.keep(tables::static_parameters(path, hints))),
            contracts: files
                .contracts
                .as_ref()
                .and_then(|path| faults.keep(tables::contracts(path, hints))),
            margins: files
                .margin_rates
                .as_ref()
                .and_then(|path| faults.keep(tables::margin_rates(path, hints))),
            key_terms: files
                .key_terms
                .as_ref()
                .and_then(|path| faults.keep(tables::key_terms(path, hints))),
        };
        faults.finish(Some(tables))
    }

    /// Joins the tables onto the `standing` market. New assets open on `date`; the rate futures
    /// among them are quoted as 100 minus the rate, but for those in `direct`.
    pub fn join(&self, standing: &Market, date: Date, direct: &[String]) -> Import {
        let mut import = Import {
            market: Market::default(),
            places: Places::default(),
            report: Report::default(),
        };
        let report = &mut import.report;
        let codes = [
            survey(&self.statics, report),
            survey(&self.contracts, report),
            survey(&self.margins, report),
            survey(&self.key_terms, report),
        ];
        let unused = report
            .unused_columns
            .values()
            .flatten()
            .map(|title| title.to_lowercase());
        let switches: Vec<_> = unused
            .filter(|title| LATER_SWITCHES.contains(&title.as_str()))
            .collect();
        if !switches.is_empty() {
            report.notes.push(format!(
                "{} came after this edition of the methodology, and are left out",
                switches.join(", ")
            ));
        }

        for code in codes.into_iter().flatten().collect::<BTreeSet<_>>() {
            let new = || v1::AssetDefinition {
                code: code.clone(),
                opening_date: Some(write_date(date)),
                ..Default::default()
            };
            let mut draft = Draft {
                tables: self,
                code,
                asset: standing.asset(code).cloned().unwrap_or_else(new),
                places: &mut import.places,
                lacks: Vec::new(),
                notes: Vec::new(),
            };
            draft.complete(date, direct.contains(code));
            if draft.lacks.is_empty() {
                import
                    .report
                    .notes
                    .extend(draft.notes.iter().map(|note| format!("{code}: {note}")));
                import.report.complete.push(code.clone());
                import.market.assets.push(draft.asset);
            } else {
                import.report.incomplete.insert(code.clone(), draft.lacks);
            }
        }
        import.market.parameters = self.market_parameters(standing, &mut import.report);
        import
    }

    /// Puts the imported assets into their groups, and takes VolatNum if they agree on it.
    fn market_parameters(
        &self,
        standing: &Market,
        report: &mut Report,
    ) -> Option<v1::MarketParameters> {
        let mut parameters = standing.parameters.clone().unwrap_or_default();
        let mut counts = BTreeSet::new();
        for asset in &report.complete {
            for (_, _, row) in rows_of(&self.statics, asset) {
                counts.extend(row.volatility_curve_count);
                let Some(code) = &row.group else { continue };
                let groups = &mut parameters.inter_contract_groups;
                match groups.iter_mut().find(|group| group.code == *code) {
                    Some(group) if group.assets.contains(asset) => {}
                    Some(group) => group.assets.push(asset.clone()),
                    None => groups.push(v1::InterContractGroup {
                        code: code.clone(),
                        assets: vec![asset.clone()],
                    }),
                }
            }
        }
        match counts.len() {
            0 => {}
            1 => parameters.volatility_curve_count = counts.pop_first(),
            _ => report.notes.push(
                "volatnum differs between assets, and is left out: the market has one".to_owned(),
            ),
        }
        Some(parameters).filter(|parameters| Some(parameters) != standing.parameters.as_ref())
    }
}

/// One asset on its way through the tables.
struct Draft<'a> {
    tables: &'a Tables,
    code: &'a str,
    asset: v1::AssetDefinition,
    places: &'a mut Places,
    lacks: Vec<String>,
    notes: Vec<String>,
}

impl Draft<'_> {
    fn complete(&mut self, date: Date, is_direct: bool) {
        let is_new = self.asset.parameters.is_none();
        let mut parameters = self.asset.parameters.take().unwrap_or_default();
        if is_new
            && self.tables.statics.is_some()
            && rows_of(&self.tables.statics, self.code).next().is_none()
        {
            self.lacks.push("static parameters".to_owned());
        }
        self.add_contracts(date, is_new);
        let given = self.add_values(&mut parameters);
        self.add_key_terms(&mut parameters);
        self.add_spreads(&mut parameters);
        if is_new {
            self.choose_kind(&mut parameters, &given, is_direct);
        }
        self.asset.parameters = Some(parameters);
    }

    fn add_contracts(&mut self, date: Date, is_new: bool) {
        let mut expired = Vec::new();
        for (file, line, row) in rows_of(&self.tables.contracts, self.code) {
            let contracts = &mut self.asset.contracts;
            let listed = contracts
                .iter()
                .position(|listed| listed.code == row.contract.code);
            if row.expiry.is_before(date) {
                expired.push(row.contract.code.as_str());
                continue;
            }
            if listed.is_none() && row.contract.starting_price.is_none() {
                self.lacks.push(format!(
                    "a settlement price for {}",
                    row.contract.code.escape_debug()
                ));
            }
            match listed {
                Some(position) => contracts[position] = row.contract.clone(),
                None => contracts.push(row.contract.clone()),
            }
            let path = format!("contracts[{}]", listed.unwrap_or(contracts.len() - 1));
            let columns = [
                ("code", "SECID"),
                ("last_trading_day", "LASTTRADEDATE"),
                ("min_step", "MINSTEP"),
                ("step_price", "STEPPRICE"),
                ("starting_price", "SETTLEPRICE"),
            ];
            for (field, column) in columns {
                self.places
                    .cell(self.code, format!("{path}.{field}"), file, line, column);
            }
        }
        expired.sort_unstable();
        match (
            is_new && self.asset.contracts.is_empty(),
            expired.is_empty(),
        ) {
            (true, true) => self.lacks.push("contracts".to_owned()),
            (true, false) => self
                .lacks
                .push(format!("contracts that still trade on {date} (see --date)")),
            (false, false) => self.notes.push(format!(
                "left out {}, which expired before {date} (see --date)",
                expired.join(", ")
            )),
            (false, true) => {}
        }
    }

    /// Sets the margin rates, then the static parameters, which are published daily and so prevail. Gives the names set.
    fn add_values(
        &mut self,
        parameters: &mut v1::AssetParameters,
    ) -> BTreeMap<&'static str, String> {
        let statics = rows_of(&self.tables.statics, self.code)
            .map(|(file, line, row)| (file, line, &row.values));
        let mut given = BTreeMap::new();
        for (file, line, values) in rows_of(&self.tables.margins, self.code).chain(statics) {
            for Value {
                field,
                column,
                text,
            } in values
            {
                (field.set)(parameters, text)
                    .expect("each value was checked when its row was read");
                self.places.cell(
                    self.code,
                    format!("parameters.{}", field.path),
                    file,
                    line,
                    column,
                );
                if let Some(other) = given
                    .insert(field.name, text.clone())
                    .filter(|other| other != text)
                {
                    self.notes.push(format!("took {column} {text} from the static parameters, not {other} from the margin rates"));
                }
            }
        }
        // A row with a level missing must not be mixed with the rates that an open asset has.
        let has_row = rows_of(&self.tables.margins, self.code).next().is_some();
        let is_whole = ["margin_rate1", "margin_rate2", "margin_rate3"]
            .iter()
            .all(|name| given.contains_key(name));
        if !is_whole && (has_row || parameters.margin_rates.is_none()) {
            self.lacks.push("margin rates".to_owned());
        }
        given
    }

    fn add_key_terms(&mut self, parameters: &mut v1::AssetParameters) {
        for (index, curve) in CURVES.iter().enumerate() {
            let (mut points, mut gaps) = (Vec::new(), Vec::new());
            for (file, line, row) in rows_of(&self.tables.key_terms, self.code) {
                let Some(rate) = row.rates[index] else {
                    gaps.push(row.days.to_string());
                    continue;
                };
                self.places.cell(
                    self.code,
                    format!("parameters.{}[{}]", curve.path, points.len()),
                    file,
                    line,
                    curve.names[1],
                );
                points.push(v1::TermRate {
                    days: row.days,
                    rate,
                });
            }
            if !points.is_empty() && !gaps.is_empty() {
                self.notes.push(format!(
                    "{} is empty at {} days, and follows from the other key terms there",
                    curve.names[1],
                    gaps.join(", ")
                ));
            }
            if !points.is_empty() {
                *(curve.get_mut)(parameters) = points;
            }
        }
        match (
            parameters.interest_risk_rates.is_empty(),
            parameters.interest_rates.is_empty(),
        ) {
            (true, true) => self.lacks.push("key terms".to_owned()),
            (true, false) => self.lacks.push("interest-risk rates (ir)".to_owned()),
            (false, true) => self.lacks.push("interest rates (r)".to_owned()),
            (false, false) => {}
        }
    }

    /// The tables give one RangeCS and do not say which spreads trade.
    fn add_spreads(&mut self, parameters: &mut v1::AssetParameters) {
        let Some((file, line, row)) =
            rows_of(&self.tables.statics, self.code).find(|(_, _, row)| row.spread_share.is_some())
        else {
            return;
        };
        let spreads = &mut parameters.calendar_spreads;
        if spreads.is_empty() && self.asset.contracts.len() > 1 {
            let nums = 1..self.asset.contracts.len() as u32;
            spreads.extend(nums.map(|near_num| v1::CalendarSpread {
                near_num,
                far_num: near_num + 1,
                corridor_share: None,
            }));
            self.notes
                .push("has a calendar spread between each two neighbouring contracts".to_owned());
        }
        spreads
            .iter_mut()
            .for_each(|spread| spread.corridor_share = row.spread_share);
        self.places.cell(
            self.code,
            "parameters.calendar_spreads",
            file,
            line,
            "rangecs",
        );
    }

    /// Only rate futures have a margin that decays toward expiry. Their notional is the lot's volume.
    fn choose_kind(
        &mut self,
        parameters: &mut v1::AssetParameters,
        given: &BTreeMap<&str, String>,
        is_direct: bool,
    ) {
        if parameters.rate_margin.is_none() && !is_direct {
            return self.asset.set_kind(v1::AssetKind::Price);
        }
        if !["decay_exponent", "min_days", "max_days"]
            .iter()
            .all(|name| given.contains_key(name))
        {
            self.lacks
                .push("one of alpha, tmin_days and tmax_days".to_owned());
        }
        let lots: BTreeSet<_> = rows_of(&self.tables.contracts, self.code)
            .map(|(_, _, row)| row.lot_volume)
            .collect();
        match Vec::from_iter(lots)[..] {
            [] => {}
            [Some(notional)] => {
                parameters.rate_margin.get_or_insert_default().notional = to_f64(notional);
                let quoted = if is_direct {
                    "the rate"
                } else {
                    "100 minus the rate (see --rate-direct)"
                };
                self.notes.push(format!(
                    "taken for rate futures on a notional of {}, quoted as {quoted}",
                    notional.normalize()
                ));
            }
            _ => self
                .lacks
                .push("one LOTVOLUME for all its contracts, as the notional".to_owned()),
        }
        self.asset.set_kind(if is_direct {
            v1::AssetKind::RateDirect
        } else {
            v1::AssetKind::RateInverse
        });
    }
}
