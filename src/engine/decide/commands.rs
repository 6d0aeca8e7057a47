//! Every kind of command, declared once: what decides it, and the reason that it states.

use super::{
    Draft, delisting, halt, options, proposal, rates, reference_data, session, shift, timed_change,
};
use crate::market::Faults;
use crate::proto::journal::command::Kind;
use crate::proto::journal::{Command, Record};
use crate::proto::v1::CommandKind;

macro_rules! commands {
    (|$draft:ident, $it:ident| $($kind:ident => $decide:expr, reason: $reason:expr;)+) => {
        impl Draft {
            /// Emits a command's events, and hands the command back for the record.
            #[allow(unused_variables, reason = "a command may carry nothing")]
            pub(crate) fn decide(&mut self, kind: Kind) -> Result<Command, Faults> {
                let $draft = self;
                match &kind {
                    $(Kind::$kind($it) => $decide,)+
                }?;
                Ok(Command { kind: Some(kind) })
            }
        }

        pub(crate) fn command_kind(record: &Record) -> CommandKind {
            match kind_in(record) {
                $(Some(Kind::$kind(_)) => CommandKind::$kind,)+
                None => CommandKind::Unspecified,
            }
        }

        /// Why a record's command was given, if it says.
        #[allow(unused_variables, reason = "a command may state none")]
        pub(crate) fn stated_reason(record: &Record) -> Option<&String> {
            match kind_in(record)? {
                $(Kind::$kind($it) => $reason,)+
            }
        }
    };
}

commands! { |draft, it|
    ApplyReferenceData => reference_data::apply(draft, it), reason: Some(&it.reason);
    RunSession => session::run(draft, it), reason: Some(&it.request.as_ref()?.replace.as_ref()?.reason);
    TakeSamples => session::keep_samples(draft, it), reason: None;
    SupplySamples => session::supply_samples(draft, it), reason: Some(&it.reason);
    ForeseeSession => draft.emit("", [it.clone().into()]), reason: None;
    MissSession => session::miss(draft, it), reason: Some(&it.cause);
    Shift => shift::shift(draft, it), reason: Some(&it.request.as_ref()?.reason);
    Propose => proposal::propose(draft, it), reason: Some(&it.reason);
    Approve => proposal::approve(draft, it), reason: None;
    Cancel => proposal::cancel(draft, it), reason: Some(&it.reason);
    Recalculate => proposal::recalculate(draft, it), reason: Some(&it.reason);
    FallDue => timed_change::fall_due(draft), reason: None;
    Volatility => options::decide(draft, it), reason: options::stated_reason(it);
    Rates => rates::decide(draft, it), reason: rates::stated_reason(it);
    HaltTrading => halt::by_hand(draft, it), reason: Some(&it.reason);
    ResumeTrading => halt::resume(draft, it), reason: Some(&it.reason);
    Delist => delisting::delist(draft, it), reason: Some(&it.reason);
}

fn kind_in(record: &Record) -> Option<&Kind> {
    record.command.as_ref()?.kind.as_ref()
}
