//! The working behind a margin.

use crate::margin::{
    Binding, FutureWorking, Point, RateScenario, Scope, SeriesScenario, Unit, Working,
};
use crate::market::Code;
use crate::proto::v1::{self, MarginBinding, margin_unit, series_scenario::Outcome};

pub(super) fn write_working(working: &Working) -> v1::MarginWorking {
    v1::MarginWorking {
        units: working.units.iter().map(write_unit).collect(),
        offsets_saved: working.offsets_saved.to_string(),
    }
}

fn write_unit(unit: &Unit) -> v1::MarginUnit {
    let (binding, price_move) = match unit.binding {
        Binding::Loss(point) => write_point(point),
        Binding::Minimum => (MarginBinding::Minimum, None),
        Binding::Nothing => (MarginBinding::Nothing, None),
    };
    v1::MarginUnit {
        scope: Some(match &unit.scope {
            Scope::Future(code) => margin_unit::Scope::Future(code.to_string()),
            Scope::Asset(code) => margin_unit::Scope::Asset(code.to_string()),
            Scope::Group(code) => margin_unit::Scope::Group(code.to_string()),
        }),
        margin: unit.margin,
        binding: binding.into(),
        price_move,
        minimum: unit.minimum,
        losses: unit.losses.to_vec(),
        futures: unit.futures.iter().map(write_future).collect(),
    }
}

fn write_point(point: Point) -> (MarginBinding, Option<f64>) {
    match point {
        Point::LowerEdge => (MarginBinding::LowerEdge, None),
        Point::Move(share) => (MarginBinding::PricePoint, Some(share)),
        Point::UpperEdge => (MarginBinding::UpperEdge, None),
    }
}

fn write_future(future: &FutureWorking) -> v1::FutureWorking {
    let (scenario, (point, price_move)) = (&future.scenario, write_point(future.point));
    let series = |(code, outcome): &(Code, SeriesScenario)| v1::SeriesScenario {
        series: code.to_string(),
        outcome: Some(match *outcome {
            SeriesScenario::Volatility { factor, .. } => Outcome::VolatilityFactor(factor),
            SeriesScenario::Expiry { price } => Outcome::ExpiryPrice(price),
        }),
    };
    v1::FutureWorking {
        future: future.future.to_string(),
        asset: future.asset.to_string(),
        exposure: future.exposure,
        level_shares: future.level_shares.to_vec(),
        level_rates: future.level_rates.to_vec(),
        level: future.level as u32,
        uncovered_options: future.uncovered_options,
        minimum: future.minimum,
        margin_alone: future.margin_alone,
        loss: future.loss,
        point: point.into(),
        price_move,
        price: scenario.price,
        weight: scenario.weight,
        rate_move: i32::from(match scenario.rate {
            None => v1::Direction::Unspecified,
            Some(RateScenario::Up) => v1::Direction::Up,
            Some(RateScenario::Down) => v1::Direction::Down,
        }),
        volatility_move: scenario.volatility_move,
        series: scenario.series.iter().map(series).collect(),
        prices: future.prices.to_vec(),
        losses: future.losses.to_vec(),
    }
}
