//! An asset's parameters by name: those with one value, and the curves by key term.

use std::fmt;

use jiff::civil::Time;
use rust_decimal::Decimal;

use super::text::{Notation, Rule, Text, Words};
use crate::files::table::{Column, Names, Row, Table};
use crate::market::Code;
use crate::proto::v1::{self, AssetParameters, TermRate};
use crate::wire::parameter_table;

/// A parameter with one value.
pub(crate) struct Field {
    pub name: &'static str,
    /// Its path in `AssetParameters`, by which a fault names it.
    pub path: &'static str,
    notation: Notation,
    pub get: fn(&AssetParameters) -> String,
    /// Empty text restores the default.
    pub set: fn(&mut AssetParameters, &str) -> Result<(), Rule>,
}

/// The notation of the type that a closure gives; the closure is never called.
const fn notation_of<T: Text>(_: fn(AssetParameters) -> T) -> Notation {
    T::NOTATION
}

macro_rules! field {
    ($name:literal, $($path:ident).+ as $words:ty) => {
        field!($name, $($path).+, Notation::Words, Words::<$words>::spell, Words::<$words>::take)
    };
    ($name:literal, $field:ident) => {
        field!($name, $field, notation_of(|all| all.$field), Text::write, Text::read)
    };
    ($name:literal, $group:ident.$field:ident $(, grouped)?) => {
        field!(
            $name,
            $group.$field,
            notation_of(|all| all.$group.unwrap_or_default().$field),
            Text::write,
            Text::read
        )
    };
    ($name:literal, $field:ident, $notation:expr, $write:expr, $read:expr) => {
        Field {
            name: $name,
            path: stringify!($field),
            notation: $notation,
            get: |all| $write(&all.$field),
            set: |all, text| $read(text).map(|value| all.$field = value),
        }
    };
    ($name:literal, $group:ident.$field:ident, $notation:expr, $write:expr, $read:expr) => {
        Field {
            name: $name,
            path: concat!(stringify!($group), ".", stringify!($field)),
            notation: $notation,
            get: |all| {
                all.$group
                    .as_ref()
                    .map(|group| $write(&group.$field))
                    .unwrap_or_default()
            },
            set: |all, text| {
                if !text.is_empty() || all.$group.is_some() {
                    all.$group.get_or_insert_default().$field = $read(text)?;
                }
                Ok(())
            },
        }
    };
}

pub(crate) const FIELDS: &[Field] = &parameter_table!(field);

impl Field {
    pub fn named(name: &str) -> Option<&'static Self> {
        FIELDS.iter().find(|field| field.name == name)
    }

    /// The field's column, under any of `names`.
    pub fn column<'n>(&self, table: &mut Table, names: Names<'n>) -> FieldColumn<'n> {
        let typed = match self.notation {
            Notation::Number => Typed::Number(table.column(names)),
            Notation::Flag => Typed::Flag(table.column(names)),
            Notation::Time => Typed::Time(table.column(names)),
            Notation::Words => Typed::Words,
        };
        FieldColumn {
            raw: table.column(names),
            typed,
        }
    }
}

impl fmt::Debug for Field {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name)
    }
}

/// A column of whatever type its field has.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FieldColumn<'n> {
    pub raw: Column<'n, &'static str>,
    typed: Typed<'n>,
}

#[derive(Debug, Clone, Copy)]
enum Typed<'n> {
    Number(Column<'n, Decimal>),
    Flag(Column<'n, bool>),
    Time(Column<'n, Time>),
    Words,
}

impl FieldColumn<'_> {
    /// The cell in the spelling that [`Field::set`] takes, or `None` if it is empty or at fault.
    pub fn text(self, row: &mut Row) -> Option<String> {
        match self.typed {
            Typed::Number(column) => row
                .optional(column)
                .map(|number| number.normalize().to_string()),
            Typed::Flag(column) => row.optional(column).map(|flag| flag.to_string()),
            Typed::Time(column) => row.optional(column).map(|time| time.to_string()),
            Typed::Words => row.optional(self.raw).map(str::to_owned),
        }
    }
}

/// A parameter with a value for each key term.
pub(crate) struct Curve {
    /// Its name, then the exchange's.
    pub names: [&'static str; 2],
    /// Its path in `AssetParameters`, by which a fault names it.
    pub path: &'static str,
    pub get: fn(&AssetParameters) -> &[TermRate],
    pub get_mut: fn(&mut AssetParameters) -> &mut Vec<TermRate>,
}

pub(crate) static CURVES: [Curve; 4] = [
    Curve {
        names: ["interest_risk_rate", "ir"],
        path: "interest_risk_rates",
        get: |all| &all.interest_risk_rates,
        get_mut: |all| &mut all.interest_risk_rates,
    },
    Curve {
        names: ["interest_rate", "r"],
        path: "interest_rates",
        get: |all| &all.interest_rates,
        get_mut: |all| &mut all.interest_rates,
    },
    Curve {
        names: ["volatility_risk_rate", "vr"],
        path: "margin.volatility_risk_rates",
        get: |all| {
            all.margin
                .as_ref()
                .map_or(&[], |margin| &margin.volatility_risk_rates)
        },
        get_mut: |all| &mut all.margin.get_or_insert_default().volatility_risk_rates,
    },
    Curve {
        names: ["volatility_divergence_rate", "vvr"],
        path: "margin.volatility_divergence_rates",
        get: |all| {
            all.margin
                .as_ref()
                .map_or(&[], |margin| &margin.volatility_divergence_rates)
        },
        get_mut: |all| {
            &mut all
                .margin
                .get_or_insert_default()
                .volatility_divergence_rates
        },
    },
];

impl Curve {
    pub fn name(&self) -> &'static str {
        self.names[0]
    }
}

/// The trading session that one of the exchange's parameters is for, if it is not the main one.
pub(crate) fn unmodelled_session(name: &str) -> Option<&'static str> {
    const MARKS: [(&str, &[&str]); 3] = [
        ("evening", &["evg", "evening"]),
        ("morning", &["mrng", "morn"]),
        ("weekend", &["offday", "weekend"]),
    ];
    let name = name.to_lowercase();
    let found = MARKS
        .iter()
        .find(|(_, marks)| marks.iter().any(|mark| name.contains(mark)));
    found.map(|&(session, _)| session)
}
