//! The exchange's G-curve parameters, floating-coupon bonds and repayment schedules.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::civil::{Date, Time};
use rust_decimal::Decimal;

use super::{DATE, Keyed, RateFiles, Usual};
use crate::files::table::{Names, Percent, Table, Unit, Units};
use crate::market::Faults;
use crate::rates::{Bond, GCurve, Repayment};

const YEARS: Units = &[(Unit::Years, 0)];
const PARAMETERS: [Names; 13] = [
    &["b1"],
    &["b2"],
    &["b3"],
    &["t1"],
    &["g1"],
    &["g2"],
    &["g3"],
    &["g4"],
    &["g5"],
    &["g6"],
    &["g7"],
    &["g8"],
    &["g9"],
];

impl RateFiles<'_> {
    /// Each day's curve. Of several that a day has at different times, it is the last.
    pub(crate) fn read_curves(
        self,
        pages: &[impl AsRef<Path>],
    ) -> Result<BTreeMap<Date, GCurve>, Faults> {
        let mut table = Table::open_pages(pages, self.hints, &[&[DATE], &PARAMETERS[..]].concat())?;
        let date = table.column::<Date>(DATE);
        let time = table.column::<Time>(&["time", "tradetime", "время"]);
        let parameters = PARAMETERS.map(|names| {
            let units: Units = if names == ["t1"] {
                YEARS
            } else {
                &[(Unit::BasisPoints, 0), (Unit::Percent, 2)]
            };
            table.column_in::<f64>(names, units)
        });
        self.warn_of(table.unused_warning());

        let mut curves = Keyed::new();
        table.rows(|row| {
            let (day, time) = (row.required(date), row.optional(time));
            let values = parameters.map(|column| row.required(column));
            let values: Vec<f64> = values.into_iter().collect::<Option<_>>()?;
            let [b1, b2, b3, t1, g @ ..] = <[f64; 13]>::try_from(values).ok()?;
            let curve = row.check_row(GCurve::new([b1, b2, b3], t1, g))?;
            curves.insert(row, date, (day?, time), curve);
            Some(())
        })?;
        self.review(&table, parameters[0], Usual::CURVE_LEVEL);
        let mut days = BTreeMap::new();
        days.extend(curves.into_entries().map(|((day, _), curve)| (day, curve)));
        Ok(days)
    }

    /// The bonds, in order of code. One with an empty price has no active market.
    pub(crate) fn read_bonds(self, pages: &[impl AsRef<Path>]) -> Result<Vec<Bond>, Faults> {
        const CODE: Names = &["code", "secid", "bond", "код"];
        const SPREAD: Names = &["coupon_spread", "spread", "спред"];
        const PRICE: Names = &["price", "clean_price", "цена"];
        const LIFE: Names = &["life_years", "years", "срок"];
        let mut table = Table::open_pages(pages, self.hints, &[CODE, SPREAD, PRICE, LIFE])?;
        let code = table.column::<&str>(CODE);
        let spread = table.column::<Percent>(SPREAD);
        let price = table.column_in::<Decimal>(PRICE, &[(Unit::Roubles, 0)]);
        let life = table.column_in::<Decimal>(LIFE, YEARS);
        self.warn_of(table.unused_warning());

        let mut bonds = Keyed::new();
        table.rows(|row| {
            let (name, spread, price, life) = (
                row.required(code),
                row.required(spread),
                row.optional(price),
                row.required(life),
            );
            let bond = row.check_row(Bond::new(name?, spread?, price, life?))?;
            bonds.insert(row, code, name?, bond);
            Some(())
        })?;
        self.review(&table, spread, Usual::COUPON_SPREAD);
        self.review(&table, life, Usual::LIFE_YEARS);
        Ok(bonds.into_entries().map(|(_, bond)| bond).collect())
    }

    /// A schedule of repayments. Two on one day are two repayments.
    pub(crate) fn read_schedule(
        self,
        pages: &[impl AsRef<Path>],
    ) -> Result<Vec<Repayment>, Faults> {
        const PRINCIPAL: Names = &["principal", "amount", "сумма"];
        let mut table = Table::open_pages(pages, self.hints, &[DATE, PRINCIPAL])?;
        let date = table.column::<Date>(DATE);
        let principal = table.column_in::<Percent>(
            PRINCIPAL,
            &[(Unit::Roubles, 0), (Unit::Percent, 0), (Unit::Fraction, 2)],
        );
        self.warn_of(table.unused_warning());

        table.rows(|row| {
            let (date, amount) = (row.required(date), row.required(principal));
            row.check(principal, Repayment::new(date?, amount?))
        })
    }
}
