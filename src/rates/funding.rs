//! The funding margin of floating-coupon government bonds, and the weighted average life (section 10).

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::{DAYS_IN_YEAR, Exact, MAX_YEARS, check_rate};
use crate::market::{Fault, Faults};

/// The issues whose margins are averaged unless the caller names others.
pub const DEFAULT_BASKET: &[&str] = &["29006", "29007", "29008", "29009", "29010", "29012"];
const FACE_VALUE_ROUBLES: i64 = 1000;
/// The exchange quotes bonds in percent of their face value; a lower price is surely such a quote.
const MIN_PRICE_ROUBLES: i64 = 200;
const MAX_PRICE_ROUBLES: i64 = 10_000;
/// Most bonds to choose from, and most in a basket.
pub(crate) const MAX_BONDS: usize = 1000;
const MAX_CODE_BYTES: usize = 64;
pub(crate) const MAX_REPAYMENTS: usize = 10_000;

/// A floating-coupon government bond.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bond {
    code: String,
    coupon_spread: Decimal,
    price: Option<Decimal>,
    life_years: Decimal,
}

impl Bond {
    /// Checks a bond: its coupon spread in percent, its clean price in roubles for a face value of
    /// 1,000 (none unless the exchange is an active market for it), and its weighted average life.
    pub fn new(
        code: &str,
        coupon_spread: Decimal,
        price: Option<Decimal>,
        life_years: Decimal,
    ) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        faults.keep(check_code("code", code));
        faults.keep(check_rate("coupon_spread", coupon_spread));
        if let Some(price) = price
            .filter(|&price| price < MIN_PRICE_ROUBLES.into() || price > MAX_PRICE_ROUBLES.into())
        {
            let rule = format!(
                "must be from {MIN_PRICE_ROUBLES} to {MAX_PRICE_ROUBLES} roubles (not percent of the face value), or absent"
            );
            faults.add(Fault::invalid("price", price, rule));
        }
        if !(Decimal::new(1, 3)..=MAX_YEARS.into()).contains(&life_years) {
            faults.add(Fault::invalid(
                "life_years",
                life_years,
                format!("must be from 0.001 to {MAX_YEARS} years"),
            ));
        }
        faults.finish(Some(Self {
            code: code.to_owned(),
            coupon_spread,
            price,
            life_years,
        }))
    }

    /// A basket may name `SU29006RMFS2` by that code, or as `29006` or `29006RMFS`.
    fn is_named(&self, name: &str) -> bool {
        let issue =
            |code| str::split(code, |c: char| !c.is_ascii_digit()).find(|digits| digits.len() == 5);
        self.code.eq_ignore_ascii_case(name)
            || issue(name).is_some_and(|number| issue(&self.code) == Some(number))
    }

    /// The premium over par for each year of the bond's life, in percent.
    fn yearly_premium(&self) -> Option<Exact> {
        let premium = (Exact::from(self.price?) - Exact::whole(FACE_VALUE_ROUBLES))
            / Exact::whole(FACE_VALUE_ROUBLES);
        Some(premium * Exact::whole(100) / self.life_years.into())
    }

    /// MCoF, in percent.
    fn margin(&self) -> Option<Exact> {
        Some(Exact::from(self.coupon_spread) - self.yearly_premium()?)
    }
}

fn check_code(field: &str, code: &str) -> Result<(), Fault> {
    let fits = (1..=MAX_CODE_BYTES).contains(&code.len());
    if fits {
        Ok(())
    } else {
        Err(Fault::invalid(
            field,
            code,
            format!("must have 1 to {MAX_CODE_BYTES} bytes"),
        ))
    }
}

/// A basket's margin.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FundingMargin {
    /// The mean margin in percent, to two decimals, which are four as a fraction.
    pub margin: Decimal,
    /// The mean before rounding.
    pub unrounded_margin: f64,
    /// Every member of the basket, in its order.
    pub bonds: Vec<BondMargin>,
}

/// One member of a basket.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BondMargin {
    /// The bond's code, or the basket's name for it if no such bond was given.
    pub code: String,
    /// (P − 1000)/(1000·t), in percent; absent if the bond has no price and was left out.
    pub yearly_premium: Option<f64>,
    /// MCoF, the coupon spread less that premium, in percent; absent if the bond has no price and was left out.
    pub margin: Option<f64>,
}

/// The mean margin of the `bonds` that `basket` names and that have a price.
pub fn funding_margin(bonds: &[Bond], basket: &[impl AsRef<str>]) -> Result<FundingMargin, Faults> {
    Fault::check_limit("bonds", bonds.len(), MAX_BONDS)?;
    Fault::check_limit("basket", basket.len(), MAX_BONDS)?;
    let (mut faults, mut members, mut margins) =
        (Faults::default(), Vec::<BondMargin>::new(), Vec::new());
    for name in basket.iter().map(AsRef::as_ref) {
        if faults.keep(check_code("basket", name)).is_none() {
            continue;
        }
        let mut named = bonds.iter().filter(|bond| bond.is_named(name));
        let bond = named.next();
        let code = bond.map_or(name, |bond| &bond.code);
        if named.next().is_some() {
            faults.add(Fault::invalid(
                "basket",
                name,
                "names more than one of the bonds",
            ));
        } else if members.iter().any(|member| member.code == code) {
            faults.add(Fault::invalid("basket", name, "is in the basket twice"));
        }
        let margin = bond.and_then(Bond::margin);
        members.push(BondMargin {
            code: code.to_owned(),
            yearly_premium: bond
                .and_then(Bond::yearly_premium)
                .as_ref()
                .map(Exact::to_f64),
            margin: margin.as_ref().map(Exact::to_f64),
        });
        margins.extend(margin);
    }
    if margins.is_empty() {
        let names: Vec<_> = basket.iter().map(AsRef::as_ref).collect();
        faults.add(Fault::invalid(
            "basket",
            names.join(","),
            "is empty: none of its bonds has a price",
        ));
    }
    faults.check()?;
    let count = Exact::whole(margins.len());
    let mean = margins.into_iter().sum::<Exact>() / count;
    let margin = mean
        .round(2)
        .expect("prices and lives are within their limits");
    Ok(FundingMargin {
        margin,
        unrounded_margin: mean.to_f64(),
        bonds: members,
    })
}

/// Principal that falls due on a date.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Repayment {
    date: Date,
    principal: Decimal,
}

impl Repayment {
    /// Checks a repayment. The principal is in any unit, the same for a whole schedule.
    pub fn new(date: Date, principal: Decimal) -> Result<Self, Fault> {
        if principal < Decimal::ZERO {
            return Err(Fault::invalid(
                "principal",
                principal,
                "must not be negative",
            ));
        }
        Ok(Self { date, principal })
    }
}

/// The principal-weighted mean time to repayment.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct AverageLife {
    /// The life, in years of 365 days.
    pub life_years: f64,
    /// The repayments still to come, soonest first.
    pub repayments: Vec<WeightedRepayment>,
}

/// One repayment's part in an average life.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct WeightedRepayment {
    /// Its day.
    pub date: Date,
    /// The calendar days until then.
    pub days: u32,
    /// Its share of the principal still due.
    pub share: f64,
}

/// The weighted average life on `date`, from the repayments after it.
pub fn average_life(date: Date, schedule: &[Repayment]) -> Result<AverageLife, Fault> {
    Fault::check_limit("repayments", schedule.len(), MAX_REPAYMENTS)?;
    let mut due: Vec<_> = schedule
        .iter()
        .filter(|due| due.date > date && !due.principal.is_zero())
        .collect();
    if due.is_empty() {
        return Err(Fault::invalid(
            "repayments",
            "",
            format!("must have some principal due after {date}"),
        ));
    }
    due.sort_by_key(|due| due.date);
    let days = |due: &Repayment| (date.duration_until(due.date).as_hours() / 24) as u32;
    // One scale for all keeps the fractions short.
    let scale = due
        .iter()
        .map(|due| due.principal.scale())
        .max()
        .unwrap_or(0);
    let units = |due: &Repayment| {
        Exact::whole(due.principal.mantissa())
            * Exact::whole(10_u128.pow(scale - due.principal.scale()))
    };
    let total: Exact = due.iter().map(|due| units(due)).sum();
    let weighted_days: Exact = due
        .iter()
        .map(|due| units(due) * Exact::whole(days(due)))
        .sum();
    Ok(AverageLife {
        life_years: (weighted_days / (total.clone() * Exact::whole(DAYS_IN_YEAR))).to_f64(),
        repayments: due
            .iter()
            .map(|due| WeightedRepayment {
                date: due.date,
                days: days(due),
                share: (units(due) / total.clone()).to_f64(),
            })
            .collect(),
    })
}
