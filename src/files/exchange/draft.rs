//! One asset on its way through the exchange's tables.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::tables::Value;
use super::{Tables, rows_of};
use crate::files::market::Places;
use crate::files::market::fields::CURVES;
use crate::market::to_f64;
use crate::proto::v1;

pub(super) struct Draft<'a> {
    pub tables: &'a Tables,
    pub code: &'a str,
    pub asset: v1::AssetDefinition,
    pub places: &'a mut Places,
    pub lacks: Vec<String>,
    pub notes: Vec<String>,
}

impl Draft<'_> {
    pub fn complete(&mut self, date: Date, is_direct: bool) {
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
        self.add_lot(&mut parameters);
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
                Some(position) => {
                    contracts[position] = v1::Contract {
                        delivery_day: row
                            .contract
                            .delivery_day
                            .or(contracts[position].delivery_day),
                        ..row.contract.clone()
                    }
                }
                None => contracts.push(row.contract.clone()),
            }
            let path = format!("contracts[{}]", listed.unwrap_or(contracts.len() - 1));
            let columns = [
                ("code", "SECID"),
                ("last_trading_day", "LASTTRADEDATE"),
                ("min_step", "MINSTEP"),
                ("step_price", "STEPPRICE"),
                ("delivery_day", "LASTDELDATE"),
                ("starting_price", &row.price_column),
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

    /// The distinct lots of its rows.
    fn lots(&self) -> Vec<Option<Decimal>> {
        let lots = rows_of(&self.tables.contracts, self.code).map(|(_, _, row)| row.lot_volume);
        Vec::from_iter(lots.collect::<BTreeSet<_>>())
    }

    fn add_lot(&mut self, parameters: &mut v1::AssetParameters) {
        match (
            &self.lots()[..],
            rows_of(&self.tables.contracts, self.code).next(),
        ) {
            ([Some(lot)], Some((file, line, _))) => {
                parameters.margin.get_or_insert_default().lot = Some(lot.normalize().to_string());
                self.places
                    .cell(self.code, "parameters.margin.lot", file, line, "LOTVOLUME");
            }
            ([_, _, ..], _) => self.notes.push(
                "LOTVOLUME differs between its contracts, and is left out: an asset has one lot"
                    .to_owned(),
            ),
            _ => {}
        }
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
        match self.lots()[..] {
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
