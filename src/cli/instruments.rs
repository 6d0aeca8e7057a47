//! `clearing instruments`: whether each instrument trades, and how close its quotes are to its bounds.

use super::client::pages;
use super::output::TextTable;
use super::view::{Clock, Reads, Subject, events, say};
use super::{Failure, bounds, json};
use crate::files::market::text::{Text, word};
use crate::proto::v1;
use crate::proto::v1::market_data_service_client::MarketDataServiceClient;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "A gap is the distance from the best bid to the upper bound, or from the best ask to the lower one.
`shift_due` is when an order that is pressing on a bound would shift it.

Examples:
  clearing instruments
  clearing instruments OIL-1 OIL-1/OIL-2 --json"
)]
pub(super) struct Arguments {
    /// Assets, contracts or spreads (NEAR/FAR) [default: all]
    #[arg(value_name = "CODE")]
    codes: Vec<String>,
    #[command(flatten)]
    reads: Reads,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let client = arguments.reads.connection.client()?;
    let subjects = bounds::subjects(&client, &arguments.codes)?;
    let request = v1::ListAssetStatusesRequest {
        assets: Subject::assets_of(&subjects),
        ..Default::default()
    };
    let mut all = v1::ListAssetStatusesResponse::default();
    for mut page in pages!(
        client,
        MarketDataServiceClient::list_asset_statuses,
        request
    )? {
        all.statuses.append(&mut page.statuses);
        all = v1::ListAssetStatusesResponse {
            statuses: all.statuses,
            ..page
        };
    }
    for status in &mut all.statuses {
        status
            .instruments
            .retain(|entry| Subject::any_covers(&subjects, &status.asset, &entry.instrument));
    }
    Subject::check_found(
        &subjects,
        all.statuses
            .iter()
            .flat_map(|status| &status.instruments)
            .map(|entry| &entry.instrument),
    )?;

    let clock = Clock::read(&client)?;
    let mut table = TextTable::new([
        "asset",
        "instrument",
        "state",
        "bid",
        "ask",
        "last",
        "upper_gap",
        "lower_gap",
        "shift_due",
    ]);
    for status in &all.statuses {
        for entry in &status.instruments {
            let v1::Sample { bid, ask, last } = entry.quotes.clone().unwrap_or_default();
            let due = entry
                .timers
                .first()
                .map(|timer| format!("{} {}", clock.show(timer.due_time), word(timer.direction())));
            let values = [
                bid,
                ask,
                last,
                entry.upper_gap.clone(),
                entry.lower_gap.clone(),
                due,
            ]
            .map(|value| value.write());
            table.row(
                [
                    status.asset.clone(),
                    entry.instrument.clone(),
                    word(entry.state()),
                ]
                .into_iter()
                .chain(values),
            );
        }
    }
    Ok(arguments
        .reads
        .format
        .print_with(&json::of(&all), &table, |out| {
            table.write(out)?;
            for halt in all
                .statuses
                .iter()
                .filter_map(|status| status.halt.as_ref())
            {
                say(
                    out,
                    format!("{} is halted {}.", halt.asset, events::halt(halt, &clock)),
                )?;
            }
            for feed in &all.feeds {
                let (segment, trust) = (
                    word(feed.segment()),
                    if feed.trusted {
                        "trusted"
                    } else {
                        "not trusted"
                    },
                );
                say(
                    out,
                    format!(
                        "The {segment} feed is {trust}; it was last heard at {}.",
                        clock.show(feed.last_batch_time)
                    ),
                )?;
            }
            if all.feeds.is_empty() {
                say(out, "No feed is connected, so there are no quotes.")
            } else {
                Ok(())
            }
        })?)
}
