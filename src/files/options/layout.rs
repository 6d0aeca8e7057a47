//! The columns of a chain file, in each of the layouts that chains come in.

use jiff::civil::Date;

use crate::files::table::{Cell, Column, FromCell, Names, Notation, Refusal, Row, Table};
use crate::market::{Fault, Faults};
use crate::vol::Quote;

const STRIKE: Names = &["strike", "strike_price", "страйк"];
const BID: Names = &["bid", "best_bid", "bid_price", "покупка", "спрос"];
const ASK: Names = &[
    "ask",
    "offer",
    "best_ask",
    "best_offer",
    "ask_price",
    "продажа",
    "предложение",
];
/// The prices of a row a strike. A board saved by pandas has its second bid and ask as `Bid.1` and `Ask.1`.
const SIDES: [Names; 4] = [
    &["call_bid", "calls_bid", "c_bid", "bid_call"],
    &["call_ask", "calls_ask", "c_ask", "ask_call"],
    &["put_bid", "puts_bid", "p_bid", "bid_put", "bid.1"],
    &["put_ask", "puts_ask", "p_ask", "ask_put", "ask.1"],
];
const RIGHT: Names = &[
    "option_type",
    "type",
    "right",
    "put_call",
    "call_put",
    "cp_flag",
    "тип",
];
const SYMBOL: Names = &["contract_symbol", "option_symbol", "calls", "symbol"];
const UNDERLYING: Names = &["asset", "root", "underlying_symbol"];
const EXPIRY: Names = &[
    "expiry",
    "expiry_date",
    "expiration",
    "expiration_date",
    "expire_date",
    "exdate",
    "maturity",
    "last_trading_day",
    "дата исполнения",
    "дата экспирации",
];

/// What every layout has: a strike, a bid and an ask.
pub(super) fn required_names() -> [Vec<&'static str>; 3] {
    [
        STRIKE.to_vec(),
        [SIDES[0], BID].concat(),
        [SIDES[1], ASK].concat(),
    ]
}

/// A call or a put.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Right {
    Call,
    Put,
}

impl FromCell for Right {
    type Value<'t> = Self;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        match cell.text.to_lowercase().as_str() {
            "c" | "call" | "calls" | "ce" | "колл" => Ok(Self::Call),
            "p" | "put" | "puts" | "pe" | "пут" => Ok(Self::Put),
            _ => Err(Refusal::Wrong("must be call, put, C or P")),
        }
    }
}

/// A date, whatever time of day follows it.
enum Day {}

impl FromCell for Day {
    type Value<'t> = Date;
    const NOTATION: Notation = Notation::Date;

    fn from_cell(mut cell: Cell) -> Result<Date, Refusal> {
        let clock = cell
            .text
            .find(':')
            .and_then(|colon| cell.text[..colon].rfind([' ', 'T']));
        cell.text = cell.text[..clock.unwrap_or(cell.text.len())].trim_end();
        Date::from_cell(cell)
    }
}

/// An option's name on the American exchanges, such as `AAPL251010C00110000`.
struct Symbol<'t> {
    root: &'t str,
    expiry: Date,
    right: Right,
}

impl<'t> Symbol<'t> {
    fn read(text: &'t str) -> Option<Self> {
        let (root, terms) = text.split_at_checked(text.len().checked_sub(15)?)?;
        let right = match terms.get(6..7)? {
            "C" => Right::Call,
            "P" => Right::Put,
            _ => return None,
        };
        terms[7..].parse::<u32>().ok()?;
        Some(Self {
            root: root.trim(),
            expiry: Date::strptime("%Y%m%d", format!("20{}", &terms[..6])).ok()?,
            right,
        })
    }
}

type Number = Column<'static, f64>;

enum Prices {
    /// A row a strike: the call's bid and ask, and the put's.
    Board([Number; 4]),
    /// A row an option: its bid and ask.
    List([Number; 2], Column<'static, Right>),
}

/// Where one file has what.
pub(super) struct Layout {
    series: Column<'static, &'static str>,
    symbol: Column<'static, &'static str>,
    underlying: Column<'static, &'static str>,
    expiry: Column<'static, Day>,
    years: Number,
    forward: Number,
    price_scale: Number,
    strike: Number,
    prices: Prices,
}

/// What a row says of its series. Every row of the series must say the same.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Terms {
    pub(super) expiry: Option<Date>,
    pub(super) years: Option<f64>,
    pub(super) forward: Option<f64>,
    pub(super) price_scale: Option<f64>,
}

/// One row's quotes.
#[derive(Debug)]
pub(super) struct QuoteRow {
    pub(super) line: u32,
    pub(super) terms: Terms,
    pub(super) quote: Quote,
    /// Which option the row is of, unless it has both.
    pub(super) right: Option<Right>,
}

/// What tells a file's series apart: a name, or else an expiry within an underlying.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Key<'t> {
    Named(&'t str),
    Dated(Option<&'t str>, Date),
}

impl Layout {
    pub(super) fn of(table: &mut Table) -> Result<Self, Faults> {
        let layout = Self {
            series: table.column(&["series"]),
            symbol: table.columns(SYMBOL)[0],
            underlying: table.column(UNDERLYING),
            years: table.column(&["years"]),
            // A board may have these beside its calls and again beside its puts.
            expiry: table.columns(EXPIRY)[0],
            forward: table.column(&["forward"]),
            price_scale: table.column(&["price_scale"]),
            strike: table.column(STRIKE),
            prices: Prices::of(table)?,
        };
        let has_symbols = layout.symbol.is_present();
        let has_expiry = layout.expiry.is_present() || has_symbols;
        let has_right = match layout.prices {
            Prices::Board(_) => true,
            Prices::List(_, right) => right.is_present() || has_symbols,
        };
        let needs = [
            (has_expiry || layout.series.is_present(), "series or expiry"),
            (has_expiry || layout.years.is_present(), "years or expiry"),
            (has_right, "type, to tell calls from puts"),
        ];
        let lacking = needs.iter().filter(|(has, _)| !has);
        let faults: Faults = lacking.map(|(_, names)| lack(table, names)).collect();
        faults.finish(Some(layout))
    }

    /// The row's series, its underlying if the file names one, and its quotes.
    pub(super) fn read<'t>(
        &self,
        row: &mut Row<'t>,
    ) -> Option<(Key<'t>, Option<&'t str>, QuoteRow)> {
        let symbol = row.optional(self.symbol).and_then(Symbol::read);
        let underlying = row
            .optional(self.underlying)
            .or(symbol.as_ref().map(|symbol| symbol.root));
        let mut if_present = |column: Number| column.is_present().then(|| row.required(column))?;
        let (forward, years) = (if_present(self.forward), if_present(self.years));
        let name = self.series.is_present().then(|| row.required(self.series));
        let expiry = match &symbol {
            Some(symbol) if row.is_blank(self.expiry) => Some(symbol.expiry),
            _ if name.is_some() && self.years.is_present() => row.optional(self.expiry),
            _ => row.required(self.expiry),
        };
        let (strike, price_scale) = (row.required(self.strike), row.optional(self.price_scale));
        let ([call_bid, call_ask, put_bid, put_ask], right) = match self.prices {
            Prices::Board(columns) => (columns.map(|column| row.optional(column)), None),
            Prices::List(columns, right) => {
                let [bid, ask] = columns.map(|column| row.optional(column));
                let of_symbol = symbol
                    .filter(|_| row.is_blank(right))
                    .map(|symbol| symbol.right);
                match of_symbol.or_else(|| row.required(right))? {
                    Right::Call => ([bid, ask, None, None], Some(Right::Call)),
                    Right::Put => ([None, None, bid, ask], Some(Right::Put)),
                }
            }
        };
        let key = match name {
            Some(name) => Key::Named(name?),
            None => Key::Dated(underlying, expiry?),
        };
        let quotes = QuoteRow {
            line: row.line(),
            terms: Terms {
                expiry,
                years,
                forward,
                price_scale,
            },
            quote: Quote::new(strike?)
                .with_call(call_bid, call_ask)
                .with_put(put_bid, put_ask),
            right,
        };
        Some((key, underlying, quotes))
    }
}

impl Prices {
    fn of(table: &mut Table) -> Result<Self, Faults> {
        let named = SIDES.map(|names| table.column::<f64>(names));
        let sides = match (&table.columns(BID)[..], &table.columns(ASK)[..]) {
            _ if named[0].is_present() || named[1].is_present() => named,
            (&[bid], &[ask]) if named[2].is_present() => [bid, ask, named[2], named[3]],
            (&[bid], &[ask]) => return Ok(Self::List([bid, ask], table.column(RIGHT))),
            // Calls are on the left. A board that has them on the right fails parity, and is refused then.
            (&[call_bid, put_bid], &[call_ask, put_ask]) => [call_bid, call_ask, put_bid, put_ask],
            _ => {
                let rule =
                    "must have one bid and one ask, or two of each: the call's and then the put's";
                return Err(Fault::invalid(table.name(), "", rule).into());
            }
        };
        let lacking = sides
            .iter()
            .zip(SIDES)
            .filter(|(column, _)| !column.is_present());
        let faults: Faults = lacking.map(|(_, names)| lack(table, names[0])).collect();
        faults.finish(Some(Self::Board(sides)))
    }
}

fn lack(table: &Table, names: &str) -> Fault {
    Fault::invalid(table.name(), "", format!("has no column named {names}"))
}
