//! Tables of positions. A bad cell fails its account and no other, so long as the row says whose it is.

use std::marker::PhantomData;
use std::path::Path;

use foldhash::HashMap;
use rust_decimal::Decimal;
use unicode_normalization::UnicodeNormalization;

use crate::files::market::text::read_word;
use crate::files::table::{Cell, FromCell, Hints, Names, Notation, Refusal, Table, Units};
use crate::market::limits::{MAX_PORTFOLIO_FAULTS, MAX_POSITIONS};
use crate::market::{Fault, Faults};
use crate::proto::v1;
use crate::wire::write_fault;

const ACCOUNT: Names = &["account", "portfolio", "client", "client_code"];
const INSTRUMENT: Names = &["instrument", "contract", "secid", "ticker"];
const QUANTITY: Names = &["quantity", "qty", "position"];
const SIDE: Names = &["side", "direction", "buy_sell"];
/// What gives away a column for the side, whatever its name.
const SALE: Names = &["s", "sell", "sold", "short", "продажа"];
/// The account of a table that names none.
const ONLY_ACCOUNT: &str = "portfolio";

/// A cell whose fault is kept as its value. A doubt about a whole column still refuses the file.
struct Tried<T>(PhantomData<T>);

impl<T: FromCell> FromCell for Tried<T> {
    type Value<'t> = Result<T::Value<'t>, &'static str>;
    const NOTATION: Notation = T::NOTATION;
    const UNITS: Units = T::UNITS;

    fn from_cell(cell: Cell<'_>) -> Result<Self::Value<'_>, Refusal> {
        match T::from_cell(cell) {
            Err(Refusal::Wrong(rule)) => Ok(Err(rule)),
            outcome => outcome.map(Ok),
        }
    }
}

/// Portfolios in the order in which their accounts first appear.
#[derive(Debug, Default)]
pub(crate) struct Accounts {
    pub(crate) portfolios: Vec<v1::Portfolio>,
    pub(crate) origins: Origins,
    pub(crate) warnings: Vec<String>,
    places: HashMap<String, usize>,
}

/// Where each portfolio's rows were, and what was wrong with them.
#[derive(Debug, Default)]
pub(crate) struct Origins {
    /// The names of the files of positions and of trades.
    files: [String; 2],
    accounts: Vec<Origin>,
}

#[derive(Debug, Default)]
struct Origin {
    /// The line of each position, and of each trade.
    lines: [Vec<u32>; 2],
    faults: Vec<Fault>,
}

/// Which list of a portfolio a file fills.
#[derive(Clone, Copy)]
enum List {
    Positions,
    Trades,
}

impl Accounts {
    /// Reads a file of positions, and one of trades that are only supposed.
    pub(crate) fn read(
        positions: &Path,
        trades: Option<&Path>,
        hints: &Hints,
    ) -> Result<Self, Faults> {
        let mut accounts = Self::default();
        for (path, list) in [(Some(positions), List::Positions), (trades, List::Trades)] {
            if let Some(path) = path {
                accounts.add(Table::open(path, hints, &[INSTRUMENT, QUANTITY])?, list)?;
            }
        }
        accounts.warn_of_like_names();
        Ok(accounts)
    }

    /// Reads a table that messages will call `name`.
    pub(crate) fn from_bytes(name: &str, bytes: Vec<u8>) -> Result<Self, Faults> {
        let mut accounts = Self::default();
        let table = Table::from_bytes(name, bytes, &Hints::default(), &[INSTRUMENT, QUANTITY])?;
        accounts.add(table, List::Positions)?;
        accounts.warn_of_like_names();
        Ok(accounts)
    }

    /// Gives these terms to every portfolio whose rows set none.
    pub(crate) fn default_to(&mut self, category: v1::RiskCategory, offsets: v1::MarginOffsets) {
        for portfolio in &mut self.portfolios {
            if portfolio.category() == v1::RiskCategory::Unspecified {
                portfolio.set_category(category);
            }
            if portfolio.offsets() == v1::MarginOffsets::Unspecified {
                portfolio.set_offsets(offsets);
            }
        }
    }

    fn add(&mut self, mut table: Table, list: List) -> Result<(), Faults> {
        let (account, instrument) = (
            table.column::<&str>(ACCOUNT),
            table.column::<&str>(INSTRUMENT),
        );
        let (quantity, price) = (
            table.column::<Tried<i64>>(QUANTITY),
            table.column::<Tried<Decimal>>(&["price"]),
        );
        let (category, offsets) = (
            table.column::<&str>(&["category"]),
            table.column::<&str>(&["offsets"]),
        );
        if table.column::<&str>(SIDE).is_present() || table.unused_column_holds(SALE) {
            let rule = "has a column for the side, which is not read: give a short position a negative quantity";
            return Err(Fault::invalid(table.name(), "", rule).into());
        }
        if !account.is_present() {
            table.check_none_stands_for(ACCOUNT[0])?;
            if !self.places.is_empty() && !self.places.contains_key(ONLY_ACCOUNT) {
                let rule = "has no column named account, to say whose trades these are";
                return Err(Fault::invalid(table.name(), "", rule).into());
            }
        }
        self.warnings.extend(table.unused_warning());
        self.origins.files[list as usize] = table.name().to_owned();
        table.rows(|row| {
            let (count, opening) = (row.optional(quantity), row.optional(price).transpose());
            let name = row.optional(instrument).unwrap_or_default();
            let place = self.place_of(row.required_or(account, ONLY_ACCOUNT)?);
            let (portfolio, origin) = (
                &mut self.portfolios[place],
                &mut self.origins.accounts[place],
            );
            let count = count
                .unwrap_or(Err("needs a value"))
                .map_err(|rule| row.fault(quantity, rule));
            let opening = opening.map_err(|rule| row.fault(price, rule));
            let terms = [
                set_term::<v1::RiskCategory>(&mut portfolio.category, row.optional(category))
                    .map_err(|rule| row.fault(category, rule)),
                set_term::<v1::MarginOffsets>(&mut portfolio.offsets, row.optional(offsets))
                    .map_err(|rule| row.fault(offsets, rule)),
            ];
            let has_room = portfolio.positions.len() + portfolio.trades.len() < MAX_POSITIONS;
            let mut faults: Vec<_> = terms.into_iter().filter_map(Result::err).collect();
            match (count, opening) {
                (Ok(quantity), Ok(price)) if has_room => {
                    origin.lines[list as usize].push(row.line());
                    [&mut portfolio.positions, &mut portfolio.trades][list as usize].push(
                        v1::Position {
                            instrument: name.to_owned(),
                            quantity,
                            price: price.map(|price| price.to_string()),
                        },
                    );
                }
                (Ok(_), Ok(_)) if origin.faults.is_empty() => {
                    faults.push(row.fault(
                        account,
                        format!("has more than the limit of {MAX_POSITIONS} positions"),
                    ));
                }
                (count, opening) => faults.extend(count.err().into_iter().chain(opening.err())),
            }
            faults.truncate(MAX_PORTFOLIO_FAULTS.saturating_sub(origin.faults.len()));
            origin.faults.extend(faults);
            None::<()>
        })?;
        Ok(())
    }

    /// A slip in an account's name would part a position from its hedge.
    fn warn_of_like_names(&mut self) {
        let mut seen = HashMap::default();
        for name in self.portfolios.iter().map(|portfolio| &portfolio.account) {
            let composed: String = name.nfkc().collect();
            let plain = composed
                .trim_matches(|c: char| !c.is_alphanumeric())
                .to_lowercase();
            if let Some(other) = seen.insert(plain, name) {
                self.warnings.push(format!("the accounts {other} and {name} are margined apart, though their names are alike"));
            }
        }
    }

    fn place_of(&mut self, account: &str) -> usize {
        if let Some(&place) = self.places.get(account) {
            return place;
        }
        self.places
            .insert(account.to_owned(), self.portfolios.len());
        self.origins.accounts.push(Origin::default());
        self.portfolios.push(v1::Portfolio {
            account: account.to_owned(),
            ..Default::default()
        });
        self.portfolios.len() - 1
    }
}

/// Sets an account's category or offsets from a cell, unless an earlier row set another.
fn set_term<E>(term: &mut i32, cell: Option<&str>) -> Result<(), String>
where
    E: TryFrom<i32> + Into<i32> + std::fmt::Debug,
{
    let Some(given) = cell.map(read_word::<E>).transpose()?.map(E::into) else {
        return Ok(());
    };
    match std::mem::replace(term, given) {
        earlier if earlier == 0 || earlier == given => Ok(()),
        _ => Err("differs from an earlier row of the same account".to_owned()),
    }
}

impl Origins {
    /// The faults of the portfolio at `place`: those of its rows, and those of its answer, each by file and line.
    pub(crate) fn faults(&self, place: usize, answered: Vec<v1::Fault>) -> Vec<v1::Fault> {
        let own = self.accounts[place].faults.iter().map(write_fault);
        own.chain(self.at_lines(place, answered)).collect()
    }

    fn at_lines(&self, place: usize, answered: Vec<v1::Fault>) -> Vec<v1::Fault> {
        let origin = &self.accounts[place];
        let locate = |field: &str| {
            let (list, rest) = field.split_once('[')?;
            let (index, column) = rest.split_once("].")?;
            let list = usize::from(list == "trades");
            let line = origin.lines[list].get(index.parse::<usize>().ok()?)?;
            Some(format!(
                "{}, line {line}, column {column}",
                self.files[list]
            ))
        };
        let answered = answered.into_iter().map(|fault| v1::Fault {
            field: locate(&fault.field).unwrap_or(fault.field),
            ..fault
        });
        answered.collect()
    }

    /// Lays each answer's faults and warnings at their lines. A portfolio that lost a row keeps no figure.
    pub(crate) fn locate(&self, answers: &mut [v1::PortfolioMargin]) {
        for (place, answer) in answers.iter_mut().enumerate() {
            answer.warnings = self.at_lines(place, std::mem::take(&mut answer.warnings));
            let faults = self.faults(place, std::mem::take(&mut answer.faults));
            if !faults.is_empty() {
                *answer = v1::PortfolioMargin {
                    account: std::mem::take(&mut answer.account),
                    faults,
                    ..Default::default()
                };
            }
        }
    }
}
