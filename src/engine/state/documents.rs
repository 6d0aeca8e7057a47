//! Every kind of document, declared once.
//!
//! Applying an event, its kind and slot, snapshots and the state's hash all follow from the table
//! here. An event body that the table lacks does not compile.

use jiff::Timestamp;
use jiff::civil::Date;

use super::options::AssetOptions;
use super::rates::{FixingKey, RateReference, fixing_key};
use super::sessions::{SessionKey, session_key};
use super::shelf::{Always, Declared, Initial, Many, One, Put, Shelf};
use crate::market::{AssetDefinition, Calendar, Code, Fault, Faults};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Event, EventKind, ProposalState};
use crate::rates::WindowSums;
use crate::risk::AssetBounds;
use crate::vol::Parameters;
use crate::wire::asset::read_stored_definition;
use crate::wire::bounds::read_bounds;
use crate::wire::calendar::{read_stored_calendar, write_calendar};
use crate::wire::market::default_market_parameters;
use crate::wire::rates::window::read_window;
use crate::wire::volatility::{SeriesTerms, read_parameters, read_series};
use crate::wire::{parse, read_date, read_time, required};

/// Each line gives a shelf, and the events that fill it. A snapshot lists them in this order, which
/// the hash of a stored state depends on: add lines, and move none. After `&` come shelves for
/// events that the other owner declares.
macro_rules! documents {
    ($($owner:ident { $($field:ident: $shelf:ty = $($body:ident($message:ty))|+,)+ } $(& { $($other:ident: $other_shelf:ty = $other_body:ident,)+ })?)+) => {
        $(
            #[derive(Debug, Clone, Default)]
            pub(super) struct $owner {
                $(pub(super) $field: $shelf,)+
                $($(pub(super) $other: $other_shelf,)+)?
            }

            impl $owner {
                pub(super) fn put(&mut self, body: &Body) -> Result<(), Faults> {
                    match body {
                        $($(Body::$body(message) => Put::put(&mut self.$field, message),)+)+
                        $($(Body::$other_body(message) => Put::put(&mut self.$other, message),)+)?
                        _ => Err(misplaced(body).into()),
                    }
                }

                pub(super) fn bodies(&self) -> impl Iterator<Item = Body> {
                    std::iter::empty()$(.chain(Shelf::bodies(&self.$field)))+
                        $($(.chain(Shelf::bodies(&self.$other)))+)?
                }
            }

            $($(impl From<$message> for Body {
                fn from(message: $message) -> Self {
                    Self::$body(message)
                }
            })+)+
        )+

        fn kind_of(body: &Body) -> EventKind {
            match body {
                $($($(Body::$body(_) => EventKind::$body,)+)+)+
            }
        }

        fn key_of(body: &Body) -> String {
            match body {
                $($($(Body::$body(message) => format!("{:?}", message.key()),)+)+)+
            }
        }
    };
}

documents! {
    MarketDocuments {
        calendar: Always<v1::Calendar> = Calendar(v1::Calendar),
        parameters: Always<v1::Market> = Market(v1::Market),
        latest_session: One<v1::SessionReport> = Session(v1::SessionReport),
        missed_session: One<v1::MissedSession> = MissedSession(v1::MissedSession),
        rate_reference: Always<v1::RateReferenceData> = RateReferenceData(v1::RateReferenceData),
        fixings: Many<v1::RusfarFixing> = RusfarFixing(v1::RusfarFixing),
        probabilities: One<v1::KeyRateProbabilities> = KeyRateProbabilities(v1::KeyRateProbabilities),
        rusfar_window: One<v1::RusfarWindow> = RusfarWindow(v1::RusfarWindow),
        outlook: One<v1::SessionOutlook> = SessionOutlook(v1::SessionOutlook),
        progress: One<v1::SessionProgress> = SessionProgress(v1::SessionProgress),
        samples: Many<v1::SessionSamples> = SessionSamples(v1::SessionSamples),
    } & {
        concerns: One<v1::StandingConcerns> = Concerns,
        held_commands: Many<v1::Proposal> = Proposal,
    }
    AssetDocuments {
        definitions: One<v1::Asset> = Definition(v1::Asset),
        bounds: One<v1::AssetBounds> = Bounds(v1::AssetBounds),
        settlement: One<v1::Settlement> = Settlement(v1::Settlement),
        halt: One<v1::Halt> = Halt(v1::Halt),
        resumption: One<v1::Resumption> = Resumption(v1::Resumption),
        proposals: Many<v1::Proposal> = Proposal(v1::Proposal),
        options: AssetOptions = Series(v1::OptionSeries) | Curve(v1::Curve) | OptionSettlement(v1::OptionSettlement),
        concerns: One<v1::StandingConcerns> = Concerns(v1::StandingConcerns),
        final_settlements: Many<v1::FinalSettlement> = FinalSettlement(v1::FinalSettlement),
        basis: One<v1::SessionBasis> = SessionBasis(v1::SessionBasis),
        delisting: One<v1::Delisting> = Delisting(v1::Delisting),
    }
}

/// Gives a message its checked value, and its key and its end where it has them.
macro_rules! declare {
    ($message:ty, |$it:pat_param| value: $value_type:ty = $value:expr $(, left: $left:expr)? $(,)?) => {
        declare!($message, |$it| key: () = (), value: $value_type = $value $(, left: $left)?);
    };
    ($message:ty, |$it:pat_param| key: $key_type:ty = $key:expr, value: $value_type:ty = $value:expr $(, left: $left:expr)? $(,)?) => {
        #[allow(unused_variables, reason = "each part reads what it needs of the message")]
        impl Declared for $message {
            type Key = $key_type;
            type Value = $value_type;

            fn key(&self) -> Result<Self::Key, Faults> {
                let $it = self;
                Ok($key)
            }

            fn parse(&self) -> Result<Self::Value, Faults> {
                let $it = self;
                Ok($value)
            }

            $(fn has_left(&self) -> bool {
                let $it = self;
                $left
            })?
        }
    };
}

declare!(v1::Calendar, |it| value: Stamped<Calendar> = Stamped {
    value: read_stored_calendar(it)?,
    time: moment(it.change_time)?,
});
declare!(v1::Market, |it| value: () = ());
declare!(v1::SessionReport, |it| value: Timestamp = required(it.time, read_time)?);
declare!(v1::MissedSession, |it| value: Timestamp = required(it.end_time, read_time)?);
declare!(v1::SessionOutlook, |it| value: () = (), left: it.faults.is_empty());
declare!(v1::SessionProgress, |it| value: Timestamp = required(it.accounted_until, read_time)?);
declare!(v1::SessionSamples, |it|
    key: (SessionKey, u64) = (session_key(it.date, &it.session)?, it.sequence),
    value: Timestamp = required(it.time, read_time)?,
    left: it.discarded,
);
declare!(v1::RateReferenceData, |it| value: Stamped<RateReference> = Stamped {
    value: RateReference::read(it)?,
    time: moment(it.change_time)?,
});
declare!(v1::RusfarFixing, |it| key: FixingKey = fixing_key(it.date, it.tenor)?, value: () = ());
declare!(v1::RusfarWindow, |it| value: WindowSums = read_window(it)?, left: it.closed);
declare!(v1::KeyRateProbabilities, |it| value: Date = required(it.date, read_date)?);

declare!(v1::Asset, |it| value: Definitions = Definitions::read(it)?);
declare!(v1::AssetBounds, |it| value: Stamped<AssetBounds> = Stamped {
    value: read_bounds(it)?,
    time: moment(it.update_time)?,
});
declare!(v1::Settlement, |it| value: SettlementTimes = SettlementTimes {
    time: required(it.time, read_time)?,
    trading_start: moment(it.trading_start_time)?,
});
declare!(v1::FinalSettlement, |it|
    key: Code = parse(&it.contract)?,
    value: Date = required(it.last_trading_day, read_date)?,
);
declare!(v1::SessionBasis, |it| value: () = (), left: it.definition.is_none());
declare!(v1::Halt, |it| value: Option<Timestamp> = moment(it.resume_time)?);
declare!(v1::Resumption, |it| value: Timestamp = required(it.time, read_time)?);
declare!(v1::Proposal, |it|
    key: u64 = it.id,
    value: Option<Timestamp> = moment(match it.state() {
        ProposalState::Proposed => it.expire_time,
        _ => it.effective_time,
    })?,
    left: !matches!(it.state(), ProposalState::Proposed | ProposalState::Announced),
);
declare!(v1::OptionSeries, |it|
    key: Code = required(it.definition.as_ref(), |definition| parse(&definition.code))?,
    value: SeriesTerms = required(it.definition.as_ref(), read_series)?,
    left: it.delisted,
);
declare!(v1::Curve, |it|
    key: Code = parse(&it.series)?,
    value: Option<Parameters> = it.parameters.and_then(|given| read_parameters(given).ok()),
);
declare!(v1::OptionSettlement, |it| key: Code = parse(&it.series)?, value: () = ());
declare!(v1::StandingConcerns, |it| value: () = ());
declare!(v1::Delisting, |it| value: () = (), left: true);

impl Initial for v1::Calendar {
    fn initial() -> Self {
        write_calendar(&Calendar::default())
    }
}

impl Initial for v1::Market {
    fn initial() -> Self {
        Self {
            current: Some(default_market_parameters()),
            ..Default::default()
        }
    }
}

impl Initial for v1::RateReferenceData {
    fn initial() -> Self {
        RateReference::default().write()
    }
}

/// A checked value, with the time at which it was set, if it ever was.
#[derive(Debug)]
pub(crate) struct Stamped<T> {
    pub(super) value: T,
    pub(super) time: Option<Timestamp>,
}

#[derive(Debug)]
pub(crate) struct Definitions {
    pub(super) current: AssetDefinition,
    pub(super) pending: Option<AssetDefinition>,
}

impl Definitions {
    fn read(message: &v1::Asset) -> Result<Self, Faults> {
        let read = read_stored_definition;
        Ok(Self {
            current: required(message.current.as_ref(), read)?,
            pending: message.pending.as_ref().map(read).transpose()?,
        })
    }
}

#[derive(Debug)]
pub(crate) struct SettlementTimes {
    pub(super) time: Timestamp,
    pub(super) trading_start: Option<Timestamp>,
}

fn moment(time: Option<prost_types::Timestamp>) -> Result<Option<Timestamp>, Fault> {
    time.map(read_time).transpose()
}

fn misplaced(body: &Body) -> Fault {
    Fault::invalid(
        "event",
        kind_of(body).as_str_name(),
        "names an asset although it is the whole market's, or the reverse",
    )
}

/// The name of one document. A later event in the same slot replaces an earlier one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Slot {
    asset: String,
    kind: EventKind,
    key: Option<String>,
}

pub(crate) fn kind(event: &Event) -> EventKind {
    event.body.as_ref().map_or(EventKind::Unspecified, kind_of)
}

pub(crate) fn slot(event: &Event) -> Slot {
    Slot {
        asset: event.asset.clone(),
        kind: match kind(event) {
            EventKind::Resumption => EventKind::Halt,
            other => other,
        },
        key: event.body.as_ref().map(key_of),
    }
}

/// Whether a kind is only the engine's own working, which a subscriber gets by naming it.
pub(crate) fn is_working(kind: EventKind) -> bool {
    use EventKind::*;
    matches!(
        kind,
        SessionSamples | SessionProgress | SessionBasis | RusfarWindow
    )
}
