//! Each instrument's own margins.

use jiff::Timestamp;

use super::write_faults;
use crate::margin::{AssetInputs, Calculator, Category, FutureMargins, Market};
use crate::proto::v1;

pub(crate) fn write_future_margins(margins: &FutureMargins) -> v1::FutureMargins {
    v1::FutureMargins {
        contract: margins.contract.to_string(),
        buy_margin: margins.buy.to_string(),
        sell_margin: margins.sell.to_string(),
    }
}

/// The margins of an asset of `market`. They stand until an instrument leaves, expired or not.
pub(crate) fn write_asset_margins(
    market: &Market,
    asset: &AssetInputs,
    category: Category,
    with_options: bool,
) -> v1::AssetMargins {
    let mut calculator = Calculator::new(market, Timestamp::MIN);
    let mut answer = v1::AssetMargins {
        asset: asset.code.to_string(),
        ..Default::default()
    };
    for future in &asset.futures {
        match calculator.future_margins(&future.code, category) {
            Ok(margins) => answer.futures.push(write_future_margins(&margins)),
            Err(faults) => answer.faults.extend(write_faults(&faults)),
        }
        for series in future.series.iter().filter(|_| with_options) {
            match calculator.series_margins(&series.code, category) {
                Ok(options) => {
                    answer
                        .options
                        .extend(options.into_iter().map(|margins| v1::OptionMargins {
                            option: margins.option,
                            long_margin: margins.long.to_string(),
                            short_margin: margins.short.to_string(),
                            covered_short_margin: margins.covered_short.to_string(),
                        }))
                }
                Err(faults) => answer.faults.extend(write_faults(&faults)),
            }
        }
    }
    answer
}
