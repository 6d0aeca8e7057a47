//! A point of the past, as a command line names it, and the documents that stood then.

use std::str::FromStr;

use jiff::civil::Date;
use tonic::{Code, Response};

use super::Failure;
use super::client::{Client, MAX_ANSWER_BYTES, call};
use super::progress::Progress;
use super::view::{Clock, Documents, Moment};
use crate::files::table::parse_date;
use crate::market::Fault;
use crate::proto::v1::event::Body;
use crate::proto::v1::get_state_as_of_request::Moment as AsOf;
use crate::proto::v1::history_service_client::HistoryServiceClient;
use crate::proto::v1::{self, EventKind};
use crate::wire::write_date;

/// With none of its options given, the present.
#[derive(Debug, clap::Args)]
#[group(multiple = false)]
pub(super) struct When {
    /// As things stood at this time [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<Moment>,
    /// Just after the record with this sequence number
    #[arg(long, value_name = "N")]
    sequence: Option<u64>,
    /// Just after a day's last session, or the one named, such as 2026-03-02/day
    #[arg(long, value_name = "DATE[/NAME]")]
    session: Option<Session>,
}

#[derive(Debug, Clone)]
struct Session {
    date: Date,
    name: Option<String>,
}

impl FromStr for Session {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (date, name) = text
            .split_once('/')
            .map_or((text, None), |(date, name)| (date, Some(name.to_owned())));
        let date = parse_date(date).map_err(|_| "must be like 2026-03-02 or 2026-03-02/day")?;
        Ok(Self { date, name })
    }
}

impl When {
    /// A session is the one that settled `asset`, or with none the market's.
    pub fn moment(
        &self,
        client: &Client,
        clock: &Clock,
        asset: Option<&str>,
    ) -> Result<Option<AsOf>, Failure> {
        let session = self
            .session
            .as_ref()
            .map(|session| session.sequence(client, asset));
        let sequence = session.transpose()?.or(self.sequence).map(AsOf::Sequence);
        Ok(clock
            .optional_instant(self.at)?
            .map(AsOf::Time)
            .or(sequence))
    }
}

impl Session {
    /// The latest record of it, so that a session that was run again is seen as it ended up.
    fn sequence(&self, client: &Client, asset: Option<&str>) -> Result<u64, Failure> {
        let kind = if asset.is_some() {
            EventKind::Settlement
        } else {
            EventKind::Session
        };
        let mut request = v1::ListAuditEntriesRequest {
            assets: asset.into_iter().map(Into::into).collect(),
            kinds: vec![kind.into()],
            newest_first: true,
            ..Default::default()
        };
        let is_this = |entry: &&v1::AuditEntry| match entry
            .after
            .as_ref()
            .and_then(|event| event.body.as_ref())
        {
            Some(
                Body::Settlement(v1::Settlement { date, session, .. })
                | Body::Session(v1::SessionReport { date, session, .. }),
            ) => {
                *date == Some(write_date(self.date))
                    && (self.name.is_none() || self.name == *session)
            }
            _ => false,
        };
        loop {
            let page = call!(
                client,
                HistoryServiceClient::list_audit_entries,
                request.clone()
            )?;
            if let Some(entry) = page.entries.iter().find(is_this) {
                return Ok(entry.sequence);
            }
            if page.next_page_token.is_empty() {
                let name = self
                    .name
                    .as_ref()
                    .map(|name| format!("/{name}"))
                    .unwrap_or_default();
                let rule = format!(
                    "is not a session of {} in the journal",
                    asset.unwrap_or("the market")
                );
                return Err(
                    Fault::not_found("--session", format!("{}{name}", self.date), rule).into(),
                );
            }
            request.page_token = page.next_page_token;
        }
    }
}

/// The reference data and the documents of `more_kinds` of these assets, at one moment. An asset that opened later is left out.
pub(super) fn documents_as_of(
    client: &Client,
    moment: AsOf,
    assets: &[&str],
    more_kinds: &[EventKind],
) -> Result<Documents, Failure> {
    let read = |asset: &str, moment| {
        let kinds = [
            EventKind::Calendar,
            EventKind::Market,
            EventKind::Definition,
        ];
        let request = v1::GetStateAsOfRequest {
            asset: asset.to_owned(),
            moment: Some(moment),
            kinds: kinds
                .iter()
                .chain(more_kinds)
                .map(|&kind| kind.into())
                .collect(),
        };
        client.call(async |link| {
            let mut history =
                HistoryServiceClient::new(link).max_decoding_message_size(MAX_ANSWER_BYTES);
            match history.get_state_as_of(request.clone()).await {
                Err(status) if status.code() == Code::NotFound && !asset.is_empty() => {
                    Ok(Response::new(Default::default()))
                }
                answer => answer,
            }
        })
    };
    let whole = read("", moment)?;
    let mut documents = Documents {
        sequence: whole.sequence,
        time: whole.time,
        ..Documents::default()
    };
    documents.extend(whole.documents);
    let progress = Progress::spinner("reading the past");
    for (number, asset) in (1..).zip(assets) {
        progress.say(format!("reading asset {number} of {}", assets.len()));
        documents.extend(read(asset, AsOf::Sequence(whole.sequence))?.documents);
    }
    Ok(documents)
}
