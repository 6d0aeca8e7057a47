//! The futures families: one asset, taken through its steps on a server of its own.

pub mod case;

use std::collections::BTreeMap;

use clearing_engine::proto::v1::{self, adjustment, change, market_event};
use jiff::SignedDuration;

use self::case::{Action, Asset, Case, Expectation, Order, Session, Side, Triggered, Way};
use crate::Outcome;
use crate::compare::{answer, decimal, each, equal, number};
use crate::support::feed::{self, Feed};
use crate::support::{Options, Server, market, moscow, new_id, time_of, wire_date};

/// The longest notice and the longest halt.
pub const QUARTER_HOUR_SECONDS: i64 = 15 * 60;

pub async fn run(Case { asset, steps }: Case) -> Outcome {
    let server = Server::start_with(Options {
        clock: Some(morning_of(&asset.date)),
        ..Options::default()
    });
    server
        .set_calendar(v1::Calendar {
            trades_on_weekends: true,
            ..Default::default()
        })
        .await;
    let mut run = Run {
        server,
        asset,
        refused: false,
        triggered: Vec::new(),
    };
    for (index, step) in steps.into_iter().enumerate() {
        let outcome = async {
            run.act(step.action).await?;
            run.check(&step.expect).await
        };
        outcome
            .await
            .map_err(|mismatch| format!("steps[{index}]: {mismatch}"))?;
    }
    Ok(())
}

pub fn morning_of(date: &str) -> jiff::Timestamp {
    moscow(&format!("{date} 10:00"))
}

struct Run {
    server: Server,
    /// The asset with every change that the steps have made to it.
    asset: Asset,
    /// What the latest step came to.
    refused: bool,
    triggered: Vec<Triggered>,
}

impl Run {
    async fn act(&mut self, action: Action) -> Outcome {
        (self.refused, self.triggered) = (false, Vec::new());
        match action {
            Action::Open {} => self.define().await,
            Action::Session(session) => self.session(session).await,
            Action::Shift { side } => self.shift(side, None).await,
            Action::SpreadShift { side, spread } => self.shift(side, Some(spread)).await,
            Action::Override {
                mr_curr,
                ir,
                ir_curr,
            } => {
                let contracts = ir_curr.into_iter().flatten().map(|(contract, risk)| {
                    v1::ContractInterestRisk {
                        contract,
                        up: risk.up,
                        down: risk.down,
                    }
                });
                let values = v1::Override {
                    margin_rates: mr_curr.map(market::margin_rates),
                    interest_risk_rates: ir
                        .map(|rates| self.asset.curve(&rates))
                        .unwrap_or_default(),
                    contracts: contracts.collect(),
                    lasting: false,
                };
                self.server
                    .announce(market::proposal(
                        &self.asset.code,
                        change::Kind::RiskOverride(values),
                    ))
                    .await;
                self.server.advance(2 * QUARTER_HOUR_SECONDS).await;
                Ok(())
            }
            Action::Recalculate { mr, ir, range_fut } => {
                replace(&mut self.asset.mr, mr);
                replace(&mut self.asset.ir, ir);
                replace(&mut self.asset.range_fut, range_fut);
                self.define().await?;
                let request = v1::RecalculateRequest {
                    request_id: new_id(),
                    assets: vec![self.asset.code.clone()],
                    ..Default::default()
                };
                answer(self.server.overrides().recalculate(request).await)?;
                self.server.advance(2 * QUARTER_HOUR_SECONDS).await;
                Ok(())
            }
            Action::Trade { seconds, orders } => {
                self.trade(seconds, &orders).await;
                Ok(())
            }
        }
    }

    async fn define(&self) -> Outcome {
        let request = v1::ApplyReferenceDataRequest {
            request_id: new_id(),
            assets: vec![self.asset.definition()],
            ..Default::default()
        };
        answer(
            self.server
                .reference_data()
                .apply_reference_data(request)
                .await,
        )
        .map(drop)
    }

    async fn session(&mut self, session: Session) -> Outcome {
        self.server
            .advance_to(morning_of(&session.date).max(self.server.now().await))
            .await;
        replace(&mut self.asset.rates, session.rates);
        replace(&mut self.asset.dividends, session.dividends);
        self.asset.contracts.extend(session.list);
        self.define().await?;

        let samples = case::samples(self.asset.code.clone(), session.samples);
        let ground = v1::ManualPriceGround::NoAnonymousTrades.into();
        let manual_prices = session
            .manual
            .into_iter()
            .map(|(contract, price)| v1::ManualPrice {
                contract,
                price: price.to_string(),
                ground,
            });
        let request = v1::RunSessionRequest {
            request_id: new_id(),
            date: Some(wire_date(&session.date)),
            samples: vec![samples],
            manual_prices: manual_prices.collect(),
            manual_spots: Vec::from_iter(session.manual_spot.map(|spot| v1::ManualSpot {
                asset: self.asset.code.clone(),
                spot: spot.to_string(),
            })),
            closes_day: session.closes_day,
            ..Default::default()
        };
        answer(self.server.sessions().run_session(request).await).map(drop)
    }

    async fn shift(&mut self, way: Way, spread: Option<String>) -> Outcome {
        match self
            .server
            .bounds()
            .shift(v1::ShiftRequest {
                spread,
                ..market::shift(&self.asset.code, way.direction())
            })
            .await
        {
            Err(status) if status.code() == tonic::Code::FailedPrecondition => self.refused = true,
            reply => drop(answer(reply)?),
        }
        self.server.advance(QUARTER_HOUR_SECONDS).await;
        Ok(())
    }

    /// Orders that still rest at the end leave with the step's feed.
    async fn trade(&mut self, seconds: i64, orders: &[Order]) {
        let mut batches: BTreeMap<i64, Vec<_>> = BTreeMap::from([(seconds, Vec::new())]);
        for (order_id, order) in (1..).zip(orders) {
            let side = match order.side {
                Side::Buy => v1::Side::Buy,
                Side::Sell => v1::Side::Sell,
            };
            let add = v1::OrderAdd {
                negotiated: order.negotiated,
                ..feed::order(order_id, &order.instrument, side, &order.price, 1)
            };
            batches
                .entry(order.from)
                .or_default()
                .push(feed::event(market_event::Kind::Add(add)));
            batches
                .entry(order.to)
                .or_default()
                .push(feed::cancel(order_id));
        }

        let (start, mut feed) = (self.server.now().await, Feed::connect(&self.server).await);
        let earlier = self
            .server
            .read_bounds(&self.asset.code)
            .await
            .0
            .adjustments
            .len();
        for (&second, events) in batches.range(..=seconds) {
            self.server
                .advance_to(start + SignedDuration::from_secs(second))
                .await;
            feed.send(events.clone()).await;
        }
        // Lets a timer that falls due in the step's last second run out.
        self.server
            .advance_to(self.server.now().await + SignedDuration::from_nanos(1))
            .await;
        feed.close().await;

        for made in &self
            .server
            .read_bounds(&self.asset.code)
            .await
            .0
            .adjustments[earlier..]
        {
            let Some(adjustment::Change::Shift(shift)) = &made.change else {
                panic!("trading made {made:?}")
            };
            self.triggered.push(Triggered {
                second: time_of(made.time).duration_since(start).as_secs_f64(),
                instrument: shift.trigger.clone().unwrap().instrument,
                side: if shift.direction() == v1::Direction::Up {
                    Way::Up
                } else {
                    Way::Down
                },
            });
        }
    }

    async fn check(&self, expect: &Expectation) -> Outcome {
        equal("refused", self.refused, expect.refused)?;
        equal("shifts", &self.triggered, &expect.shifts)?;
        let (bounds, _) = self.server.read_bounds(&self.asset.code).await;
        let subject = Some(v1::get_settlement_request::Subject::Asset(
            self.asset.code.clone(),
        ));
        let settlement = answer(
            self.server
                .sessions()
                .get_settlement(v1::GetSettlementRequest { subject })
                .await,
        )?
        .settlement
        .unwrap_or_default();

        number("spot", bounds.spot, expect.spot)?;
        each(
            "mr_curr",
            &bounds.current_margin_rates,
            &expect.mr_curr,
            |field, &actual, &expected| number(field, actual, expected),
        )?;
        each(
            "contracts",
            &bounds.contracts,
            &expect.contracts,
            |field, actual, expected| {
                let settled = settlement
                    .prices
                    .iter()
                    .find(|price| price.contract == actual.contract);
                let priority = settled
                    .and_then(|price| price.explanation.as_ref())
                    .map(|explanation| explanation.priority);
                equal(&format!("{field}.code"), &actual.contract, &expected.code)?;
                equal(
                    &format!("{field}.priority"),
                    priority,
                    expected.priority.or(priority),
                )?;
                decimal(
                    &format!("{field}.price"),
                    &actual.settlement_price,
                    &expected.price,
                )?;
                number(&format!("{field}.rc"), actual.risk_centre, expected.rc)?;
                each(
                    &format!("{field}.market_risk"),
                    &actual.market_risk,
                    &expected.market_risk,
                    model_bounds,
                )?;
                model_bounds(
                    &format!("{field}.interest_risk"),
                    &actual.interest_risk.unwrap(),
                    &expected.interest_risk,
                )?;
                price_bounds(
                    &format!("{field}.corridor"),
                    actual.corridor.as_ref().unwrap(),
                    &expected.corridor,
                )
            },
        )?;
        each(
            "spreads",
            &bounds.spreads,
            &expect.spreads,
            |field, actual, expected| {
                equal(&format!("{field}.code"), &actual.spread, &expected.code)?;
                price_bounds(
                    &format!("{field}.bounds"),
                    actual.corridor.as_ref().unwrap(),
                    &expected.bounds,
                )
            },
        )
    }
}

fn replace<T>(value: &mut T, new: Option<T>) {
    if let Some(new) = new {
        *value = new;
    }
}

fn model_bounds(field: &str, actual: &v1::ModelBounds, expected: &[f64; 2]) -> Outcome {
    each(
        field,
        &[actual.lower, actual.upper],
        expected,
        |field, &actual, &expected| number(field, actual, expected),
    )
}

fn price_bounds(field: &str, actual: &v1::PriceBounds, expected: &[String; 2]) -> Outcome {
    each(
        field,
        &[&actual.lower, &actual.upper],
        expected,
        |field, actual, expected| decimal(field, actual, expected),
    )
}
