//! `clearing halt`, `resume` and `delist`.

use super::client::{Client, sender};
use super::confirm::{Changes, outcome};
use super::margin::own::Under;
use super::view::{Clock, Documents, Writes, events, say};
use super::{Failure, bounds, json};
use crate::proto::v1::bounds_service_client::BoundsServiceClient;
use crate::proto::v1::delist_request::Subject;
use crate::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use crate::proto::v1::{self};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Halt an asset's futures, spreads and options until `clearing resume`
    #[command(after_help = "Example:\n  clearing halt OIL --reason 'the underlying is suspended'")]
    Halt(Arguments),
    /// Lift a halt that was made by hand
    Resume(Arguments),
    /// Take out an asset or a contract that was entered by mistake
    #[command(
        after_help = "Example:\n  clearing delist OIL-3 --reason 'listed with the wrong step'"
    )]
    Delist(Arguments),
}

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// The asset; for delist, an asset or a contract
    code: String,
    /// Why, for the audit trail
    #[arg(long, value_name = "TEXT")]
    reason: String,
    #[command(flatten)]
    writes: Writes,
}

pub(super) fn run(command: &Command) -> Result<(), Failure> {
    let (Command::Halt(arguments) | Command::Resume(arguments) | Command::Delist(arguments)) =
        command;
    let (code, reason, writes) = (&arguments.code, arguments.reason.clone(), &arguments.writes);
    let client = writes.connection.client()?;
    let clock = Clock::read(&client)?;
    let trading = |receipt: &Option<v1::Receipt>, halt: &Option<v1::Halt>| {
        let mut changes = Changes::new(receipt.as_ref());
        changes.note(match halt {
            Some(halt) => format!("{code} will be halted {}.", events::halt(halt, &clock)),
            None => format!("{code} may trade again."),
        });
        Ok(changes)
    };
    let (value, receipt, done) = match command {
        Command::Halt(_) => {
            let request = v1::HaltTradingRequest {
                asset: code.clone(),
                reason,
                ..Default::default()
            };
            let send = sender!(client, BoundsServiceClient::halt_trading, request);
            let answer = writes
                .consent
                .carry_out(send, |it| trading(&it.receipt, &it.halt))?;
            (json::of(&answer), answer.receipt, "Halted")
        }
        Command::Resume(_) => {
            let request = v1::ResumeTradingRequest {
                asset: code.clone(),
                reason,
                ..Default::default()
            };
            let send = sender!(client, BoundsServiceClient::resume_trading, request);
            let answer = writes
                .consent
                .carry_out(send, |it| trading(&it.receipt, &it.halt))?;
            (json::of(&answer), answer.receipt, "Lifted the halt of")
        }
        Command::Delist(_) => {
            let answer = delist(&client, arguments)?;
            (json::of(&answer), answer.receipt, "Delisted")
        }
    };
    let mut table = super::output::TextTable::new(["code", "outcome"]);
    let closing = outcome(receipt.as_ref(), format!("{done} {code}"));
    table.row([code, &closing]);
    Ok(writes
        .format
        .print_with(&value, &table, |out| say(out, closing))?)
}

fn delist(
    client: &Client,
    Arguments {
        code,
        reason,
        writes,
    }: &Arguments,
) -> Result<v1::DelistResponse, Failure> {
    let documents = Documents::with_bounds(client)?;
    let subject = match documents.asset(code) {
        Some(_) => Subject::Asset(code.clone()),
        None => Subject::Contract(code.clone()),
    };
    let request = v1::DelistRequest {
        subject: Some(subject),
        reason: reason.clone(),
        ..Default::default()
    };
    writes.consent.carry_out(
        sender!(client, ReferenceDataServiceClient::delist, request),
        |preview| {
            let mut changes = Changes::new(preview.receipt.as_ref());
            changes.follows(code, "listed", "yes", "no");
            if let Some(after) = &preview.bounds {
                bounds::compare(&mut changes, &documents, Under::Current, after);
            }
            Ok(changes)
        },
    )
}
