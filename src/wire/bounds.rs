//! Bounds, shifts and overrides. Doubles cross unrounded, so bounds read back exactly as they were computed.

use super::parameters::{
    read_curve, read_margin_rates, read_optional_curve, read_risk_curve, write_curve,
    write_margin_rates, write_optional_curve,
};
use super::{parse, read_date, read_enum, read_list, required, write_date};
use crate::market::limits::MAX_CONTRACTS;
use crate::market::{Factor, Fault, FaultKind, Faults, Scrutiny};
use crate::proto::v1;
use crate::risk::{
    Adjustment, AssetBounds, ContractBounds, Corridor, Direction, InterestRisk, Override, Shift,
    SpreadBounds,
};

/// Writes bounds with no times, sequence numbers or triggers; those are the engine's to add.
pub(crate) fn write_bounds(asset: &str, bounds: &AssetBounds) -> v1::AssetBounds {
    v1::AssetBounds {
        asset: asset.to_owned(),
        session_date: Some(write_date(bounds.date)),
        term_date: (bounds.term_date != bounds.date).then(|| write_date(bounds.term_date)),
        update_time: None,
        spot: bounds.spot,
        current_margin_rates: bounds.margin_rates.to_vec(),
        contracts: (1..)
            .zip(&bounds.contracts)
            .map(|(num, entry)| write_contract(num, entry, bounds.margin_rates))
            .collect(),
        spreads: bounds.spreads.iter().map(write_spread).collect(),
        adjustments: bounds.adjustments.iter().map(write_adjustment).collect(),
        futures_shift_count: bounds.futures_shift_count(),
        spread_shift_count: bounds.spread_shift_count(),
        session_interest_rates: write_curve(&bounds.interest_rates),
        current_interest_risk_rates: write_curve(&bounds.interest_risk_rates),
    }
}

/// Reads bounds that an engine wrote; no request carries any.
pub(crate) fn read_bounds(message: &v1::AssetBounds) -> Result<AssetBounds, Faults> {
    let contracts = message
        .contracts
        .iter()
        .map(read_contract)
        .collect::<Result<Vec<_>, _>>()?;
    let levels = message.current_margin_rates.as_slice();
    Ok(AssetBounds {
        date: required(message.session_date, read_date)?,
        term_date: required(message.term_date.or(message.session_date), read_date)?,
        spot: message.spot,
        interest_rates: read_curve(&message.session_interest_rates, Scrutiny::Stored)?,
        margin_rates: levels.try_into().map_err(|_| {
            Fault::invalid(
                "current_margin_rates",
                levels.len(),
                "must have three levels",
            )
        })?,
        interest_risk_rates: read_risk_curve(
            &message.current_interest_risk_rates,
            Scrutiny::Stored,
        )?,
        spreads: message
            .spreads
            .iter()
            .map(|spread| read_spread(spread, contracts.len()))
            .collect::<Result<_, _>>()?,
        adjustments: message
            .adjustments
            .iter()
            .map(read_adjustment)
            .collect::<Result<_, _>>()?,
        contracts,
    })
}

fn write_contract(num: u32, entry: &ContractBounds, margin_rates: [f64; 3]) -> v1::ContractBounds {
    v1::ContractBounds {
        contract: entry.contract.to_string(),
        num,
        settlement_price: entry.settlement_price.to_string(),
        corridor: Some(write_corridor(entry.corridor)),
        market_risk: margin_rates
            .map(|rate| entry.market_risk(rate))
            .map(|(lower, upper)| v1::ModelBounds { lower, upper })
            .to_vec(),
        // Subtracting from zero, unlike negating, never gives a negative zero.
        interest_risk: Some(v1::ModelBounds {
            lower: 0.0 - entry.interest_risk.down,
            upper: entry.interest_risk.up,
        }),
        risk_centre: entry.risk_centre,
        term_days: entry.term_days,
        scale: entry.scale,
        risk_range: entry.risk_range,
        price_range: entry.price_range,
        half_width: entry.half_width,
        min_step: entry.min_step.to_string(),
    }
}

fn read_contract(message: &v1::ContractBounds) -> Result<ContractBounds, Fault> {
    let interest_risk = message
        .interest_risk
        .ok_or_else(|| Fault::missing("interest_risk"))?;
    Ok(ContractBounds {
        contract: parse(&message.contract)?,
        min_step: parse(&message.min_step)?,
        settlement_price: parse(&message.settlement_price)?,
        term_days: message.term_days,
        scale: message.scale,
        risk_centre: message.risk_centre,
        interest_risk: InterestRisk {
            up: interest_risk.upper,
            down: 0.0 - interest_risk.lower,
        },
        risk_range: message.risk_range,
        price_range: message.price_range,
        half_width: message.half_width,
        corridor: required(message.corridor.as_ref(), read_corridor)?,
    })
}

fn write_spread(entry: &SpreadBounds) -> v1::SpreadBounds {
    v1::SpreadBounds {
        spread: entry.spread.to_string(),
        near_num: entry.near_num,
        far_num: entry.far_num,
        centre: entry.centre.to_string(),
        corridor: Some(write_corridor(entry.corridor)),
        risk_range: entry.risk_range,
        price_range: entry.price_range,
        width_below: entry.width_below,
        width_above: entry.width_above,
    }
}

fn read_spread(message: &v1::SpreadBounds, contract_count: usize) -> Result<SpreadBounds, Fault> {
    if !(1..=contract_count).contains(&(message.far_num as usize)) {
        return Err(Fault::invalid(
            "far_num",
            message.far_num,
            "must be a listed contract's Num",
        ));
    }
    Ok(SpreadBounds {
        spread: parse(&message.spread)?,
        near_num: message.near_num,
        far_num: message.far_num,
        centre: parse(&message.centre)?,
        risk_range: message.risk_range,
        price_range: message.price_range,
        width_below: message.width_below,
        width_above: message.width_above,
        corridor: required(message.corridor.as_ref(), read_corridor)?,
    })
}

fn write_corridor(corridor: Corridor) -> v1::PriceBounds {
    v1::PriceBounds {
        lower: corridor.lower.to_string(),
        upper: corridor.upper.to_string(),
    }
}

fn read_corridor(corridor: &v1::PriceBounds) -> Result<Corridor, Fault> {
    Ok(Corridor {
        lower: parse(&corridor.lower)?,
        upper: parse(&corridor.upper)?,
    })
}

fn write_adjustment(adjustment: &Adjustment) -> v1::Adjustment {
    let change = match adjustment {
        Adjustment::Shift(shift) => v1::adjustment::Change::Shift(v1::BoundsShift {
            direction: write_direction(shift.direction).into(),
            spread: shift.spread.as_ref().map(ToString::to_string),
            trigger: None,
        }),
        Adjustment::Override { values, replaced } => {
            v1::adjustment::Change::AppliedOverride(v1::AppliedOverride {
                values: Some(write_override(values)),
                replaced_margin_rates: replaced.margin_rates.map(write_margin_rates),
                replaced_interest_risk_rates: write_optional_curve(
                    replaced.interest_risk_rates.as_ref(),
                ),
            })
        }
    };
    v1::Adjustment {
        change: Some(change),
        ..Default::default()
    }
}

fn read_adjustment(message: &v1::Adjustment) -> Result<Adjustment, Faults> {
    match message
        .change
        .as_ref()
        .ok_or_else(|| Fault::missing("change"))?
    {
        v1::adjustment::Change::Shift(shift) => {
            read_shift(shift.direction, shift.spread.as_deref()).map(Adjustment::Shift)
        }
        v1::adjustment::Change::AppliedOverride(applied) => Ok(Adjustment::Override {
            values: required(applied.values.as_ref(), |values| {
                read_values(values, Scrutiny::Stored)
            })?,
            replaced: Override {
                margin_rates: applied
                    .replaced_margin_rates
                    .as_ref()
                    .map(read_margin_rates)
                    .transpose()?,
                interest_risk_rates: read_optional_curve(
                    &applied.replaced_interest_risk_rates,
                    Scrutiny::Stored,
                )
                .transpose()?,
                ..Override::default()
            },
        }),
    }
}

pub(crate) fn write_direction(direction: Direction) -> v1::Direction {
    match direction {
        Direction::Up => v1::Direction::Up,
        Direction::Down => v1::Direction::Down,
    }
}

pub(crate) fn read_shift(direction: i32, spread: Option<&str>) -> Result<Shift, Faults> {
    let mut faults = Faults::default();
    let direction = read_enum(direction, |direction| match direction {
        v1::Direction::Up => Some(Direction::Up),
        v1::Direction::Down => Some(Direction::Down),
        v1::Direction::Unspecified => None,
    });
    let direction = faults.keep_under("direction", direction);
    let spread = faults.optional("spread", spread.map(parse));
    faults.finish(direction.map(|direction| Shift { direction, spread }))
}

pub(crate) fn read_override(message: &v1::Override) -> Result<Override, Faults> {
    read_values(message, Scrutiny::Request)
}

fn read_values(message: &v1::Override, scrutiny: Scrutiny) -> Result<Override, Faults> {
    let mut faults = Faults::default();
    let mut read = Override {
        margin_rates: faults.optional(
            "margin_rates",
            message.margin_rates.as_ref().map(read_margin_rates),
        ),
        interest_risk_rates: faults.optional(
            "interest_risk_rates",
            read_optional_curve(&message.interest_risk_rates, scrutiny),
        ),
        lasting: message.lasting,
        ..Override::default()
    };
    let contracts = read_list(&message.contracts, scrutiny.limit(MAX_CONTRACTS), |entry| {
        let mut faults = Faults::default();
        let code = faults.keep_under("contract", parse(&entry.contract));
        let rates = faults
            .keep_under("up", Factor::new(entry.up))
            .zip(faults.keep_under("down", Factor::new(entry.down)));
        if code
            .zip(rates)
            .is_some_and(|(code, rates)| read.contracts.insert(code, rates).is_some())
        {
            faults.add(Fault::new(
                FaultKind::Duplicate,
                "contract",
                &entry.contract,
                "is given twice",
            ));
        }
        faults.check()
    });
    faults.keep_under("contracts", contracts);
    faults.finish(Some(read))
}

fn write_override(values: &Override) -> v1::Override {
    let contracts = values.contracts.iter();
    v1::Override {
        margin_rates: values.margin_rates.map(write_margin_rates),
        interest_risk_rates: write_optional_curve(values.interest_risk_rates.as_ref()),
        contracts: contracts
            .map(|(code, (up, down))| v1::ContractInterestRisk {
                contract: code.to_string(),
                up: up.get(),
                down: down.get(),
            })
            .collect(),
        lasting: values.lasting,
    }
}
