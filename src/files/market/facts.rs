//! Reference data as a flat list of named values, to show, to compare and to edit one at a time.
//!
//! An entry of a list is named by its key: `interest_rate.30`, `dividend.2026-07-18`, `calendar_spread.1/2`.

use std::collections::HashMap;

use super::calendar::DAY_KINDS;
use super::fields::{CURVES, FIELDS, Field, unmodelled_session};
use super::text::{self, Rule, Text, word};
use crate::files::table::parse_date;
use crate::market::{Code, Fault};
use crate::proto::v1;
use crate::wire::write_date;

/// The subject of what belongs to no asset.
pub(crate) const MARKET: &str = "market";

/// Values by subject and field, in the order of their arrival.
#[derive(Debug, Clone, Default)]
pub(crate) struct Facts {
    entries: Vec<[String; 3]>,
    positions: HashMap<[String; 2], usize>,
}

impl Facts {
    /// An empty value is left out. A second value of one field, such as a day's second dividend, joins the first.
    pub fn add(&mut self, subject: &str, field: impl Into<String>, value: impl Into<String>) {
        let (key, value) = ([subject.to_owned(), field.into()], value.into());
        if value.is_empty() {
            return;
        }
        if let Some(&position) = self.positions.get(&key) {
            self.entries[position][2] += &format!(" {value}");
            return;
        }
        self.positions.insert(key.clone(), self.entries.len());
        let [subject, field] = key;
        self.entries.push([subject, field, value]);
    }

    /// The subject, the field and the two values of whatever either side has.
    pub fn beside<'a>(&'a self, after: &'a Self) -> impl Iterator<Item = [&'a str; 4]> {
        let value = |facts: &'a Self, subject: &String, field: &String| {
            let position = facts.positions.get(&[subject.clone(), field.clone()]);
            position.map_or("", |&position| facts.entries[position][2].as_str())
        };
        let kept = after
            .entries
            .iter()
            .map(move |[subject, field, new]| [subject, field, value(self, subject, field), new]);
        let gone = self
            .entries
            .iter()
            .filter(move |[subject, field, _]| value(after, subject, field).is_empty());
        kept.chain(gone.map(|[subject, field, old]| [subject, field, old, ""]))
    }

    /// The subject, the field, the value, and the value in `next` if that is another.
    pub fn with_pending<'a>(&'a self, next: &'a Self) -> impl Iterator<Item = [&'a str; 4]> {
        self.beside(next)
            .map(|[subject, field, now, then]| match then {
                "" => [subject, field, now, "(removed)"],
                same if same == now => [subject, field, now, ""],
                other => [subject, field, now, other],
            })
    }

    pub fn of_asset(asset: &v1::AssetDefinition) -> Self {
        let (mut facts, code) = (Self::default(), &asset.code);
        facts.add(code, "kind", word(asset.kind()));
        if let Some(parameters) = &asset.parameters {
            for field in FIELDS {
                facts.add(code, field.name, (field.get)(parameters));
            }
            for curve in &CURVES {
                facts.add_curve(code, curve.name(), (curve.get)(parameters));
            }
            for dividend in &parameters.dividends {
                facts.add(
                    code,
                    format!("dividend.{}", text::date(dividend.ex_date)),
                    &dividend.amount,
                );
            }
            for spread in &parameters.calendar_spreads {
                facts.add(
                    code,
                    format!("calendar_spread.{}/{}", spread.near_num, spread.far_num),
                    spread.corridor_share.write(),
                );
            }
        }
        for contract in &asset.contracts {
            facts.add(
                &contract.code,
                "last_trading_day",
                text::last_trading_day(contract),
            );
            facts.add(
                &contract.code,
                "delivery_day",
                text::date(contract.delivery_day),
            );
            facts.add(&contract.code, "min_step", &contract.min_step);
            facts.add(&contract.code, "step_price", &contract.step_price);
            facts.add(
                &contract.code,
                "starting_price",
                contract.starting_price.write(),
            );
        }
        facts
    }

    fn add_curve(&mut self, subject: &str, name: &str, curve: &[v1::TermRate]) {
        for point in curve {
            self.add(
                subject,
                format!("{name}.{}", point.days),
                point.rate.write(),
            );
        }
    }

    pub fn of_market(
        calendar: Option<&v1::Calendar>,
        parameters: Option<&v1::MarketParameters>,
    ) -> Self {
        let mut facts = Self::default();
        for (name, value) in settings(calendar, parameters) {
            facts.add(MARKET, name, value);
        }
        for session in calendar
            .iter()
            .flat_map(|calendar| &calendar.schedule)
            .flat_map(|schedule| &schedule.sessions)
        {
            let hours = [session.start_time, session.end_time]
                .map(text::time_of_day)
                .join(" to ");
            facts.add(MARKET, format!("session.{}", session.name), hours);
        }
        for kind in &DAY_KINDS {
            for &day in calendar.map(kind.get).unwrap_or_default() {
                facts.add(MARKET, format!("day.{}", text::date(Some(day))), kind.name);
            }
        }
        for group in parameters
            .iter()
            .flat_map(|parameters| &parameters.inter_contract_groups)
        {
            let mut assets = group.assets.clone();
            assets.sort();
            facts.add(
                MARKET,
                format!("group.{}", group.code),
                if assets.is_empty() {
                    "(no assets)".to_owned()
                } else {
                    assets.join(" ")
                },
            );
        }
        facts
    }
}

/// The columns of `market.csv`.
pub(super) fn settings(
    calendar: Option<&v1::Calendar>,
    parameters: Option<&v1::MarketParameters>,
) -> [(&'static str, String); 11] {
    let schedule = calendar.and_then(|calendar| calendar.schedule.as_ref());
    [
        (
            "time_zone",
            calendar
                .and_then(|calendar| calendar.time_zone.clone())
                .write(),
        ),
        (
            "trades_on_weekends",
            calendar.map(|calendar| calendar.trades_on_weekends).write(),
        ),
        (
            "open_time",
            text::time_of_day(schedule.and_then(|schedule| schedule.open_time)),
        ),
        (
            "close_time",
            text::time_of_day(schedule.and_then(|schedule| schedule.close_time)),
        ),
        (
            "runs_sessions",
            schedule.map(|schedule| schedule.runs_sessions).write(),
        ),
        (
            "volatility_curve_count",
            parameters
                .and_then(|all| all.volatility_curve_count)
                .write(),
        ),
        (
            "expiry_scenario_periods",
            parameters
                .and_then(|all| all.expiry_scenario_periods)
                .write(),
        ),
        (
            "fixing_time",
            calendar.and_then(|all| all.fixing_time).write(),
        ),
        (
            "closing_session",
            calendar.and_then(|all| all.closing_session.clone()).write(),
        ),
        (
            "weekend_open_time",
            calendar.and_then(|all| all.weekend_open_time).write(),
        ),
        (
            "weekend_close_time",
            calendar.and_then(|all| all.weekend_close_time).write(),
        ),
    ]
}

/// Sets the parameter of this name. An empty value removes it, or restores its default.
///
/// Gives the name as it is shown, which is one however the key was spelled.
pub(crate) fn assign(
    parameters: &mut v1::AssetParameters,
    name: &str,
    value: &str,
) -> Result<String, Fault> {
    let (list, key) = name.split_once('.').unwrap_or((name, ""));
    let curve = CURVES.iter().find(|curve| curve.name() == list);
    let keyed = |key: String| format!("{list}.{key}");
    let outcome = match (Field::named(name), curve, list) {
        (Some(field), _, _) => (field.set)(parameters, value).map(|()| field.name.to_owned()),
        (_, Some(curve), _) => assign_point((curve.get_mut)(parameters), key, value).map(keyed),
        (_, _, "dividend") => assign_dividend(&mut parameters.dividends, key, value).map(keyed),
        (_, _, "calendar_spread") => {
            assign_spread(&mut parameters.calendar_spreads, key, value).map(keyed)
        }
        _ => return Err(unknown_parameter(name, list)),
    };
    outcome.map_err(|rule| Fault::invalid(name.escape_debug().to_string(), value, rule))
}

/// Like [`assign`], for what may change in a listed contract.
pub(crate) fn assign_contract(
    contracts: &mut [v1::Contract],
    code: &str,
    name: &str,
    value: &str,
) -> Result<String, Fault> {
    let contract = contracts.iter_mut().find(|contract| contract.code == code);
    let contract =
        contract.ok_or_else(|| Fault::invalid(code, "", "is not an asset or a contract"))?;
    let refuse = |rule: String| Fault::invalid(name.escape_debug().to_string(), value, rule);
    match name {
        "step_price" => {
            contract.step_price = Text::read(value).map_err(|rule| refuse(rule.to_string()))?
        }
        "last_trading_day" => {
            let day = parse_date(value).map_err(|rule| refuse(rule.to_string()))?;
            (contract.last_trading_day, contract.perpetual) = (Some(write_date(day)), false);
        }
        _ => {
            return Err(refuse(
                "a contract takes step_price and last_trading_day; for a parameter, name its asset"
                    .to_owned(),
            ));
        }
    }
    Ok(name.to_owned())
}

fn unknown_parameter(name: &str, list: &str) -> Fault {
    let names = FIELDS
        .iter()
        .map(|field| field.name)
        .chain(CURVES.iter().map(|curve| curve.name()));
    let names: Vec<Code> = names
        .chain(["dividend", "calendar_spread"])
        .flat_map(str::parse)
        .collect();
    let hint = match (unmodelled_session(name), Code::closest(list, names.iter())) {
        (Some(session), _) => format!("{session} parameters are not modelled"),
        (None, Some(closest)) => format!("did you mean {closest}?"),
        (None, None) => "`clearing parameters show ASSET` names them".to_owned(),
    };
    Fault::not_found(
        "parameter",
        name,
        format!("is not an asset's parameter; {hint}"),
    )
}

fn assign_point(curve: &mut Vec<v1::TermRate>, key: &str, value: &str) -> Result<String, Rule> {
    let days = key
        .parse()
        .map_err(|_| "needs a key term in days after its name, as in interest_rate.30")?;
    curve.retain(|point| point.days != days);
    curve.extend(Option::read(value)?.map(|rate| v1::TermRate { days, rate }));
    curve.sort_by_key(|point| point.days);
    Ok(days.to_string())
}

fn assign_dividend(
    dividends: &mut Vec<v1::Dividend>,
    key: &str,
    value: &str,
) -> Result<String, Rule> {
    let date = parse_date(key)
        .map_err(|_| "needs an ex-date after its name, as in dividend.2026-07-18")?;
    let ex_date = Some(write_date(date));
    dividends.retain(|dividend| dividend.ex_date != ex_date);
    dividends.extend(Option::read(value)?.map(|amount| v1::Dividend { ex_date, amount }));
    dividends.sort_by_key(|dividend| text::date(dividend.ex_date));
    Ok(date.to_string())
}

fn assign_spread(
    spreads: &mut Vec<v1::CalendarSpread>,
    key: &str,
    value: &str,
) -> Result<String, Rule> {
    let nums = key
        .split_once('/')
        .and_then(|(near, far)| near.parse().ok().zip(far.parse().ok()));
    let (near_num, far_num) =
        nums.ok_or("needs two Nums after its name, as in calendar_spread.1/2")?;
    spreads.retain(|spread| (spread.near_num, spread.far_num) != (near_num, far_num));
    spreads.extend(Option::read(value)?.map(|share| v1::CalendarSpread {
        near_num,
        far_num,
        corridor_share: Some(share),
    }));
    spreads.sort_by_key(|spread| (spread.near_num, spread.far_num));
    Ok(format!("{near_num}/{far_num}"))
}
