//! The parameters of the whole market. No calculation reads them, so they are checked and kept as messages.

use std::collections::BTreeSet;

use super::{parse, read_list};
use crate::market::limits::{MAX_GROUP_ASSETS, MAX_GROUPS};
use crate::market::{Code, Fault, FaultKind, Faults};
use crate::proto::v1;

/// VolatNum, as the exchange publishes it for every asset.
const TYPICAL_VOLATILITY_CURVES: u32 = 3;

/// The parameters of a market for which none were set.
pub(crate) fn default_market_parameters() -> v1::MarketParameters {
    v1::MarketParameters {
        volatility_curve_count: Some(TYPICAL_VOLATILITY_CURVES),
        ..Default::default()
    }
}

/// Checks the parameters, and fills in their defaults.
pub(crate) fn read_market_parameters(
    message: &v1::MarketParameters,
    is_asset: impl Fn(&str) -> bool,
) -> Result<v1::MarketParameters, Faults> {
    let mut faults = Faults::default();
    if message.volatility_curve_count == Some(0) {
        faults.add(Fault::invalid(
            "volatility_curve_count",
            0,
            "must be positive",
        ));
    }
    let mut codes = BTreeSet::new();
    let groups = read_list(&message.inter_contract_groups, MAX_GROUPS, |group| {
        let mut faults = Faults::default();
        if faults
            .keep_under("code", parse::<Code>(&group.code))
            .is_some_and(|code| !codes.insert(code))
        {
            faults.add(Fault::new(
                FaultKind::Duplicate,
                "code",
                &group.code,
                "is given twice",
            ));
        }
        let check = |asset: &String| {
            if is_asset(asset) {
                Ok(())
            } else {
                Err(Fault::not_found("", asset, "is not a known base asset"))
            }
        };
        faults.keep_under("assets", read_list(&group.assets, MAX_GROUP_ASSETS, check));
        faults.check()
    });
    faults.keep_under("inter_contract_groups", groups);
    faults.check()?;
    let volatility_curve_count = message
        .volatility_curve_count
        .or(Some(TYPICAL_VOLATILITY_CURVES));
    Ok(v1::MarketParameters {
        volatility_curve_count,
        ..message.clone()
    })
}
