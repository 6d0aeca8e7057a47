//! Reading the options' settlement prices from a server.

use super::read::get;
use super::view::{self, number};
use crate::cli::client::{Client, pages};
use crate::cli::output::{TextTable, write_facts};
use crate::cli::view::{Clock, Reads, remark};
use crate::cli::{Failure, json};
use crate::market::Fault;
use crate::proto::v1::volatility_service_client::VolatilityServiceClient;
use crate::proto::v1::{self, ListCurvesRequest};

const STRIKE_COLUMNS: [&str; 6] = [
    "strike",
    "volatility",
    "call_price",
    "put_price",
    "call_delta",
    "put_delta",
];

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Settlement {
    /// The series' code [default: every series, as of one moment]
    series: Option<String>,
    /// Only the series of this base asset; may be repeated
    #[arg(long = "asset", value_name = "ASSET", conflicts_with = "series")]
    assets: Vec<String>,
    #[command(flatten)]
    reads: Reads,
}

impl Settlement {
    pub(super) fn run(self) -> Result<(), Failure> {
        let client = self.reads.connection.client()?;
        match &self.series {
            Some(series) => self.print_one(&client, series),
            None => self.print_all(&client),
        }
    }

    fn cells(&self, values: &v1::StrikeSettlement) -> [String; 6] {
        let is_exact = self.reads.format.csv;
        [
            values.strike.clone(),
            number(values.volatility, 2, is_exact),
            values.call_price.clone(),
            values.put_price.clone(),
            number(values.call_delta, 4, is_exact),
            number(values.put_delta, 4, is_exact),
        ]
    }

    fn print_all(&self, client: &Client) -> Result<(), Failure> {
        let request = ListCurvesRequest {
            assets: self.assets.clone(),
            include_settlements: true,
            ..Default::default()
        };
        let pages = pages!(client, VolatilityServiceClient::list_curves, request)?;
        let listed: usize = pages.iter().map(|page| page.curves.len()).sum();
        let settlements: Vec<_> = pages
            .into_iter()
            .flat_map(|page| page.settlements)
            .collect();
        let clock = Clock::read(client)?;
        let mut table = TextTable::new(
            ["asset", "series", "session", "forward"]
                .into_iter()
                .chain(STRIKE_COLUMNS),
        );
        for settlement in &settlements {
            let series = [
                settlement.asset.clone(),
                settlement.series.clone(),
                clock.show(settlement.time),
                settlement.forward.clone(),
            ];
            for values in &settlement.strikes {
                table.row(series.iter().chain(&self.cells(values)));
            }
        }
        let priced = settlements
            .iter()
            .filter(|settlement| !settlement.strikes.is_empty());
        if let without @ 1.. = listed - priced.count() {
            remark(format!(
                "warning: there are no prices for {without} of {listed} series, for want of a session or of a curve"
            ));
        }
        Ok(self.reads.format.print(&json::list(&settlements), &table)?)
    }

    fn print_one(&self, client: &Client, series: &str) -> Result<(), Failure> {
        let settlement = get(client, series)?.settlement;
        let settlement = settlement.ok_or_else(|| {
            Fault::precondition("series", series, "has not been through a session yet")
        })?;
        let mut table = TextTable::new(STRIKE_COLUMNS);
        for values in &settlement.strikes {
            table.row(self.cells(values));
        }
        let mut facts = vec![
            ("series", settlement.series.clone()),
            ("session", Clock::read(client)?.show(settlement.time)),
            ("forward", settlement.forward.clone()),
            ("days left", view::days(settlement.years)),
            (
                "parameters",
                view::describe_parameters(settlement.parameters),
            ),
        ];
        facts.extend(view::model_fact(settlement.price_scale.as_deref()));
        facts.extend(
            settlement
                .parameters
                .map(|_| view::monotone_fact(settlement.monotone)),
        );
        Ok(self
            .reads
            .format
            .print_with(&json::of(&settlement), &table, |out| {
                write_facts(out, &facts)?;
                writeln!(out)?;
                table.write(out)
            })?)
    }
}
