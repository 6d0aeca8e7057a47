//! An asset's parameters by name: those with one value, and the curves by key term.

use std::fmt;

use rust_decimal::Decimal;

use super::text::{Notation, Rule, Text, read_word, word};
use crate::files::table::{Column, Names, Row, Table};
use crate::proto::v1::{AssetParameters, SampleSource, TermRate};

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
    ($name:literal, $field:ident) => {
        Field {
            name: $name,
            path: stringify!($field),
            notation: notation_of(|all| all.$field),
            get: |all| all.$field.write(),
            set: |all, text| Text::read(text).map(|value| all.$field = value),
        }
    };
    ($name:literal, $group:ident.$field:ident) => {
        Field {
            name: $name,
            path: concat!(stringify!($group), ".", stringify!($field)),
            notation: notation_of(|all| all.$group.unwrap_or_default().$field),
            get: |all| {
                all.$group
                    .as_ref()
                    .map(|group| group.$field.write())
                    .unwrap_or_default()
            },
            set: |all, text| {
                if !text.is_empty() || all.$group.is_some() {
                    all.$group.get_or_insert_default().$field = Text::read(text)?;
                }
                Ok(())
            },
        }
    };
}

pub(crate) const FIELDS: &[Field] = &[
    field!("margin_rate1", margin_rates.level1),
    field!("margin_rate2", margin_rates.level2),
    field!("margin_rate3", margin_rates.level3),
    field!("spot_feed", spot_feed),
    field!("spot_scale", spot_scale),
    field!("liquidity_spread", liquidity_spread),
    field!("corridor_shares", corridor_shares),
    field!("halt_seconds", halt_duration),
    field!("sampling_lead_seconds", sampling.lead),
    field!("sampling_session_leads", sampling.session_leads),
    field!("sampling_interval_seconds", sampling.interval),
    field!("sampling_count", sampling.count),
    Field {
        name: "sampling_sources",
        path: "sampling.sources",
        notation: Notation::Words,
        get: |all| {
            let sources = all.sampling.iter().flat_map(|sampling| sampling.sources());
            sources.map(word).collect::<Vec<_>>().join(" ")
        },
        set: |all, text| {
            let read = |text| read_word::<SampleSource>(text).map(i32::from);
            all.sampling.get_or_insert_default().sources = text
                .split_whitespace()
                .map(read)
                .collect::<Result<_, _>>()?;
            Ok(())
        },
    },
    field!(
        "futures_monitoring_seconds",
        futures_shifts.monitoring_duration
    ),
    field!("futures_monitoring_share", futures_shifts.monitoring_share),
    field!("futures_monitored_num", futures_shifts.monitored_num),
    field!("futures_shift_share", futures_shifts.shift_share),
    field!("futures_max_shifts", futures_shifts.max_shifts),
    field!(
        "spread_monitoring_seconds",
        spread_shifts.monitoring_duration
    ),
    field!("spread_monitoring_share", spread_shifts.monitoring_share),
    field!("spread_monitored_num", spread_shifts.monitored_num),
    field!("spread_shift_share", spread_shifts.shift_share),
    field!("spread_max_shifts", spread_shifts.max_shifts),
    field!("notional", rate_margin.notional),
    field!("decay_exponent", rate_margin.decay_exponent),
    field!("min_days", rate_margin.min_days),
    field!("max_days", rate_margin.max_days),
    field!("concentration_limit1", margin.concentration_limit1),
    field!("concentration_limit2", margin.concentration_limit2),
    field!("currency_add_on", margin.currency_add_on),
    Field {
        name: "inter_month_spread",
        path: "margin.inter_month_spread",
        notation: Notation::Words,
        get: |all| {
            all.margin
                .as_ref()
                .map(|margin| margin.inter_month_spread.join(" "))
                .unwrap_or_default()
        },
        set: |all, text| {
            all.margin.get_or_insert_default().inter_month_spread =
                text.split_whitespace().map(str::to_owned).collect();
            Ok(())
        },
    },
];

impl Field {
    pub fn named(name: &str) -> Option<&'static Self> {
        FIELDS.iter().find(|field| field.name == name)
    }

    /// The field's column, under any of `names`.
    pub fn column<'n>(&self, table: &mut Table, names: Names<'n>) -> FieldColumn<'n> {
        let typed = match self.notation {
            Notation::Number => Typed::Number(table.column(names)),
            Notation::Flag => Typed::Flag(table.column(names)),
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
