//! What `--serve` adds: the market trades on, with a rush on a bound or an override now and then.

use std::io::{self, Write};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::day::announce_override;
use super::exchange::{Exchange, Mood};
use super::market::{self, Asset, GAS, OIL, SHARE, USD};
use super::remote::Remote;
use crate::cli::Failure;
use crate::market::Calendar;
use crate::risk::Direction;

/// Simulated seconds in a real one.
pub(super) const SPEED: u32 = 10;
pub(super) const TUNING: (&str, &str) = ("volatility.refit_interval", "1m");
const TICK: Duration = Duration::from_millis(500);
/// Longer than the default monitoring time, so that a rush ends in a shift.
const RUSH: SignedDuration = SignedDuration::from_secs(200);
const BETWEEN_RUSHES: SignedDuration = SignedDuration::from_mins(20);
const RUSHED: [Asset; 4] = [OIL, USD, GAS, SHARE];

struct Director {
    exchange: Exchange,
    rush_count: usize,
    rush_start: Option<Timestamp>,
}

/// Returns only if the server fails.
pub(super) async fn keep_trading(remote: Remote, mood: Mood) -> Result<(), Failure> {
    let mut director = Director {
        exchange: Exchange::open(remote, mood).await?,
        rush_count: 0,
        rush_start: None,
    };
    let mut last_refusal = String::new();
    loop {
        match director.step().await {
            // A visitor's own commands may get in the way, as by moving the clock or delisting a series.
            Err(Failure::Input(refusal)) if refusal == last_refusal => {}
            Err(Failure::Input(refusal)) => {
                let _ = writeln!(io::stderr(), "warning: {refusal}");
                last_refusal = refusal;
            }
            outcome => outcome?,
        }
        tokio::time::sleep(TICK).await;
    }
}

impl Director {
    async fn step(&mut self) -> Result<(), Failure> {
        let now = self.exchange.remote.now().await?;
        match self.rush_start.map(|start| now.duration_since(start)) {
            Some(age) if age < RUSH => {}
            Some(age) if age < BETWEEN_RUSHES => self.exchange.calm(),
            _ => self.start_rush(now).await?,
        }
        self.exchange
            .trade_until(skip_night(now + TICK * SPEED))
            .await
    }

    async fn start_rush(&mut self, now: Timestamp) -> Result<(), Failure> {
        let turn = self.rush_count % RUSHED.len();
        (self.rush_count, self.rush_start) = (self.rush_count + 1, Some(now));
        let asset = &RUSHED[turn];
        // Each rush undoes the one before, so prices stay near their start however long the market runs.
        let direction = if self.exchange.mood.level(asset) > 1.0 {
            Direction::Down
        } else {
            Direction::Up
        };
        self.exchange.rush(asset, direction).await?;
        if turn == 0 {
            announce_override(
                &self.exchange.remote,
                &SHARE,
                ["0.2", "0.25", "0.32"],
                "The issuer reports its results before the next session",
            )
            .await?;
        }
        Ok(())
    }
}

/// The same time, or the next opening if the market has closed.
fn skip_night(time: Timestamp) -> Timestamp {
    let (calendar, local) = (Calendar::default(), market::local(time));
    if local.time() < market::CLOSE {
        time
    } else {
        calendar.instant(calendar.next_trading_day(local.date()), market::OPEN)
    }
}
