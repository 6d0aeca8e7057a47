//! Writing a market as tables. The same market always gives the same bytes, so that files compare well.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use super::Market;
use super::calendar::DAY_KINDS;
use super::facts::settings;
use super::fields::{CURVES, FIELDS};
use super::text::{self, Text, word};
use crate::files::table::write_csv;
use crate::proto::v1;

/// One table: its file's name without the extension, and its header and rows.
#[derive(Debug)]
pub(crate) struct Sheet {
    pub name: &'static str,
    pub lines: Vec<Vec<String>>,
}

impl Sheet {
    pub fn new(
        name: &'static str,
        header: &[&str],
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> Self {
        let header = header.iter().map(|&title| title.to_owned()).collect();
        Self {
            name,
            lines: [header].into_iter().chain(rows).collect(),
        }
    }

    /// Drops the columns from `first` on that no row sets, so that a new parameter changes nobody's files until it is used.
    fn sparing_from(mut self, first: &str) -> Self {
        let titles = self.lines[0].iter();
        let spare = titles.take_while(|title| *title != first).count()..self.lines[0].len();
        for column in spare.rev() {
            if self.lines[1..]
                .iter()
                .all(|row| matches!(&*row[column], "" | "false"))
            {
                self.lines
                    .iter_mut()
                    .for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }
}

/// Every table of the market, the empty ones too, since they show what may be added.
pub(crate) fn sheets(market: &Market) -> Vec<Sheet> {
    let of_assets =
        |name,
         header: &[&str],
         rows: fn(&v1::AssetDefinition, &v1::AssetParameters) -> Vec<Vec<String>>| {
            let rows = market.assets.iter().flat_map(|asset| {
                let rows = asset
                    .parameters
                    .iter()
                    .flat_map(move |parameters| rows(asset, parameters));
                rows.map(|row| [vec![asset.code.clone()], row].concat())
            });
            Sheet::new(name, &[&["asset"], header].concat(), rows)
        };
    let fields: Vec<_> = ["kind"]
        .into_iter()
        .chain(FIELDS.iter().map(|field| field.name))
        .collect();
    let curves: Vec<_> = ["days"]
        .into_iter()
        .chain(CURVES.iter().map(|curve| curve.name()))
        .collect();
    let mut sheets = vec![
        of_assets("assets", &fields, |asset, parameters| {
            let values = FIELDS.iter().map(|field| (field.get)(parameters));
            vec![[word(asset.kind())].into_iter().chain(values).collect()]
        })
        .sparing_from("lot"),
        of_assets(
            "contracts",
            &[
                "contract",
                "last_trading_day",
                "min_step",
                "step_price",
                "starting_price",
                "delivery_day",
            ],
            |asset, _| asset.contracts.iter().map(contract_row).collect(),
        )
        .sparing_from("delivery_day"),
        of_assets("key_terms", &curves, |_, parameters| {
            key_term_rows(parameters)
        }),
        of_assets("dividends", &["ex_date", "amount"], |_, parameters| {
            parameters
                .dividends
                .iter()
                .map(|dividend| vec![text::date(dividend.ex_date), dividend.amount.clone()])
                .collect()
        }),
        of_assets(
            "spreads",
            &["near_num", "far_num", "corridor_share"],
            |_, parameters| {
                let row = |spread: &v1::CalendarSpread| {
                    vec![
                        spread.near_num.write(),
                        spread.far_num.write(),
                        spread.corridor_share.write(),
                    ]
                };
                parameters.calendar_spreads.iter().map(row).collect()
            },
        ),
    ];
    sheets.extend(market_sheets(
        &market.calendar.clone().unwrap_or_default(),
        &market.parameters.clone().unwrap_or_default(),
    ));
    sheets
}

fn contract_row(contract: &v1::Contract) -> Vec<String> {
    let v1::Contract {
        code,
        min_step,
        step_price,
        starting_price,
        ..
    } = contract.clone();
    vec![
        code,
        text::last_trading_day(contract),
        min_step,
        step_price,
        starting_price.write(),
        text::date(contract.delivery_day),
    ]
}

fn key_term_rows(parameters: &v1::AssetParameters) -> Vec<Vec<String>> {
    let curves = CURVES.each_ref().map(|curve| (curve.get)(parameters));
    let terms: BTreeSet<_> = curves
        .iter()
        .copied()
        .flatten()
        .map(|point| point.days)
        .collect();
    let row = |days: u32| {
        let rates = curves.map(|curve| {
            curve
                .iter()
                .find(|point| point.days == days)
                .map(|point| point.rate)
                .write()
        });
        [days.write()].into_iter().chain(rates).collect()
    };
    terms.into_iter().map(row).collect()
}

fn market_sheets(calendar: &v1::Calendar, parameters: &v1::MarketParameters) -> [Sheet; 4] {
    let (names, values): (Vec<_>, Vec<_>) = settings(Some(calendar), Some(parameters))
        .into_iter()
        .unzip();
    let sessions = calendar
        .schedule
        .iter()
        .flat_map(|schedule| &schedule.sessions);
    let sessions = sessions.map(|session| {
        vec![
            session.name.clone(),
            text::time_of_day(session.start_time),
            text::time_of_day(session.end_time),
        ]
    });
    let days = DAY_KINDS.iter().flat_map(|kind| {
        (kind.get)(calendar)
            .iter()
            .map(|&day| vec![text::date(Some(day)), kind.name.to_owned()])
    });
    let members = parameters.inter_contract_groups.iter().flat_map(|group| {
        let nobody = group.assets.is_empty().then(String::new);
        group
            .assets
            .iter()
            .cloned()
            .chain(nobody)
            .map(|asset| vec![group.code.clone(), asset])
    });
    [
        Sheet::new("market", &names, [values]).sparing_from("fixing_time"),
        Sheet::new("schedule", &["session", "start_time", "end_time"], sessions),
        Sheet::new("calendar", &["date", "kind"], days.collect::<BTreeSet<_>>()),
        Sheet::new("groups", &["group", "asset"], members),
    ]
}

/// Writes every table aside, and only then moves them into place, so a full disk spoils no file.
pub(crate) fn write_folder(folder: &Path, sheets: &[Sheet], may_overwrite: bool) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let aside = tempfile::Builder::new()
        .prefix(".export")
        .tempdir_in(folder)?;
    let file_of = |sheet: &Sheet| format!("{}.csv", sheet.name);
    for sheet in sheets {
        let mut content = Vec::new();
        write_csv(&mut content, &sheet.lines)?;
        if !may_overwrite && fs::read(folder.join(file_of(sheet))).is_ok_and(|old| old != content) {
            let message = format!(
                "{} is there already and differs; --overwrite replaces it",
                file_of(sheet)
            );
            return Err(io::Error::new(io::ErrorKind::AlreadyExists, message));
        }
        let mut file = fs::File::create(aside.path().join(file_of(sheet)))?;
        file.write_all(&content)?;
        file.sync_all()?;
    }
    sheets
        .iter()
        .map(file_of)
        .try_for_each(|file| fs::rename(aside.path().join(&file), folder.join(&file)))
}
