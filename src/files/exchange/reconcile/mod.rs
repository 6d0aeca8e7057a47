//! Our price limits and margins beside those that the exchange published.
//!
//! The exchange's tables have no Spot, which scales both. A new asset's is solved from the margin of its first
//! contract, which is a seller's (section 11.2). That margin then agrees by construction, and is not counted.

mod cause;
mod solve;

use std::collections::BTreeMap;

use jiff::civil::Date;
use rust_decimal::Decimal;
use serde::Serialize;

use self::cause::{Cause, Evidence};
use self::solve::{Opening, sellers_margins};
use super::{Import, Tables};
use crate::files::market::Market;
use crate::market::{AssetDefinition, AssetKind, Calendar, Faults};
use crate::proto::v1;
use crate::risk::{AssetBounds, Corridor};
use crate::wire::asset::{read_definition, read_stored_definition};
use crate::wire::bounds::read_bounds;

/// How far two margins may be apart and agree. The solved Spot and the step's worth are each good to about a kopeck.
pub(crate) const MARGIN_TOLERANCE_KOPECKS: u32 = 3;
/// A solved Spot that is further than this share from the price may be standing in for a wrong margin rate.
const USUAL_BASIS: f64 = 0.05;

/// What the exchange published for a contract.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Published {
    pub limits: Option<Limits>,
    pub margin: Option<Decimal>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) struct Limits {
    #[serde(serialize_with = "exact")]
    pub lower: Decimal,
    #[serde(serialize_with = "exact")]
    pub upper: Decimal,
}

impl From<(Decimal, Decimal)> for Limits {
    fn from((lower, upper): (Decimal, Decimal)) -> Self {
        Self {
            lower: lower.normalize(),
            upper: upper.normalize(),
        }
    }
}

impl From<Corridor> for Limits {
    fn from(corridor: Corridor) -> Self {
        (corridor.lower.get(), corridor.upper.get()).into()
    }
}

fn exact<S: serde::Serializer>(value: &Decimal, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

/// One contract's figures, ours and the exchange's.
#[derive(Debug, Serialize)]
pub(crate) struct Comparison {
    pub asset: String,
    pub contract: String,
    pub limits: Limits,
    pub published_limits: Option<Limits>,
    /// A seller's, in roubles.
    #[serde(serialize_with = "exact")]
    pub margin: Decimal,
    pub published_margin: Option<String>,
    pub limits_agree: Option<bool>,
    /// Absent if none was published, or if Spot was solved from it.
    pub margin_agrees: Option<bool>,
    pub gave_spot: bool,
    pub likely_cause: Option<Cause>,
}

impl Comparison {
    fn is_margin_ours(&self) -> Option<bool> {
        self.margin_agrees.or(self.gave_spot.then_some(true))
    }
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Tally {
    pub compared: usize,
    pub agreed: usize,
}

impl Tally {
    fn add(&mut self, agrees: Option<bool>) {
        self.compared += usize::from(agrees.is_some());
        self.agreed += usize::from(agrees == Some(true));
    }
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Reconciliation {
    pub limits: Tally,
    pub margins: Tally,
    /// By asset.
    pub solved_spots: BTreeMap<String, String>,
    pub contracts: Vec<Comparison>,
    pub notes: Vec<String>,
}

/// What a server holds before the import.
pub(crate) struct Standing<'a> {
    /// Without its pending changes.
    pub market: &'a Market,
    pub bounds: &'a [v1::AssetBounds],
    pub calendar: &'a Calendar,
}

impl Reconciliation {
    /// Gives the new assets of `import`, which open on `date`, their Spots. An open asset is compared as it stands.
    pub fn new(
        tables: &Tables,
        import: &mut Import,
        standing: &Standing,
        date: Date,
    ) -> Result<Self, Faults> {
        let (mut whole, mut faults) = (Self::default(), Faults::default());
        let open_bounds: BTreeMap<_, _> = standing
            .bounds
            .iter()
            .map(|bounds| (&bounds.asset, bounds))
            .collect();
        let mut open = Vec::new();
        for message in &mut import.market.assets {
            let published = tables.published(&message.code);
            let outcome = match standing
                .market
                .asset(&message.code)
                .zip(open_bounds.get(&message.code))
            {
                Some(_) if published.is_empty() => Ok(()),
                Some((current, bounds)) => {
                    open.push(message.code.clone());
                    whole.add_open(current, bounds, &published)
                }
                None => whole.add_new(message, standing.calendar, date, &published),
            };
            faults.keep(outcome.map_err(|faults| faults.of_asset(&message.code)));
        }
        if !open.is_empty() {
            whole.notes.push(format!(
                "open already, so compared as the server has them, with no Spot solved and nothing imported counted: {}",
                open.join(" ")
            ));
        }
        let located = faults.into_iter().map(|fault| import.places.locate(fault));
        located.collect::<Faults>().finish(Some(whole))
    }

    fn add_open(
        &mut self,
        current: &v1::AssetDefinition,
        bounds: &v1::AssetBounds,
        published: &BTreeMap<&str, Published>,
    ) -> Result<(), Faults> {
        let evidence = Evidence {
            asset: &read_stored_definition(current)?,
            bounds: &read_bounds(bounds)?,
            solved: None,
        };
        self.compare(&evidence, published)
    }

    fn add_new(
        &mut self,
        message: &mut v1::AssetDefinition,
        calendar: &Calendar,
        date: Date,
        published: &BTreeMap<&str, Published>,
    ) -> Result<(), Faults> {
        let asset = &read_definition(message, &[])?;
        let opening = Opening {
            asset,
            calendar,
            date,
            published,
        };
        let margin = asset
            .contracts()
            .first()
            .and_then(|first| published.get(&*first.code)?.margin);
        let spot = margin.and_then(|margin| opening.solve_spot(margin, &[]));
        let bounds = &opening.bounds(spot, &[])?;
        message.opening_spot = spot.map(|spot| spot.to_string());
        if let Some(spot) = &message.opening_spot {
            self.solved_spots.insert(message.code.clone(), spot.clone());
        }
        let solved = spot.and(margin).map(|margin| (opening, margin));
        let start = self.contracts.len();
        self.compare(
            &Evidence {
                asset,
                bounds,
                solved,
            },
            published,
        )?;
        let is_shifted = |row: &Comparison| matches!(row.likely_cause, Some(Cause::Shifts { .. }));
        if !self.contracts[start..].iter().any(is_shifted) {
            self.notes
                .extend(doubt_of_spot(asset, bounds, spot.is_some()));
        }
        Ok(())
    }

    fn compare(
        &mut self,
        evidence: &Evidence,
        all: &BTreeMap<&str, Published>,
    ) -> Result<(), Faults> {
        let tolerance = Decimal::new(MARGIN_TOLERANCE_KOPECKS.into(), 2);
        let margins = sellers_margins(evidence.asset, evidence.bounds)?;
        for (index, (entry, margin)) in evidence.bounds.contracts.iter().zip(margins).enumerate() {
            let Some(&published) = all.get(&*entry.contract) else {
                continue;
            };
            let (limits, gave_spot) = (
                entry.corridor.into(),
                index == 0 && evidence.solved.is_some(),
            );
            let is_near = |theirs: Decimal| theirs.saturating_sub(margin).abs() <= tolerance;
            let mut compared = Comparison {
                asset: evidence.asset.code().to_string(),
                contract: entry.contract.to_string(),
                limits,
                published_limits: published.limits,
                margin,
                published_margin: published.margin.map(|margin| format!("{margin:.2}")),
                limits_agree: published.limits.map(|theirs| theirs == limits),
                margin_agrees: published.margin.filter(|_| !gave_spot).map(is_near),
                gave_spot,
                likely_cause: None,
            };
            if [compared.limits_agree, compared.margin_agrees].contains(&Some(false)) {
                compared.likely_cause = Some(evidence.cause(index, all, &compared));
            }
            self.limits.add(compared.limits_agree);
            self.margins.add(compared.margin_agrees);
            self.contracts.push(compared);
        }
        Ok(())
    }
}

/// Only the product of Spot and MR(1) shows in a margin, so a wrong rate comes out as an odd Spot.
fn doubt_of_spot(asset: &AssetDefinition, bounds: &AssetBounds, is_solved: bool) -> Option<String> {
    let first = bounds
        .contracts
        .first()
        .filter(|_| asset.kind() == AssetKind::Price)?;
    let (code, contract) = (asset.code(), &first.contract);
    if !is_solved {
        return Some(format!(
            "{code}: {contract} has no INITIALMARGIN that a Spot would give, so Spot is the one that the prices imply"
        ));
    }
    let ratio = bounds.spot / first.settlement_price.to_f64();
    (ratio.is_finite() && (ratio - 1.0).abs() > USUAL_BASIS).then(|| {
        format!(
            "{code}: the solved Spot is {:+.1}% off the price of {contract}; MR(1) may be nearer {:.4} than {}",
            100.0 * (ratio - 1.0),
            ratio * bounds.margin_rates[0],
            bounds.margin_rates[0]
        )
    })
}
