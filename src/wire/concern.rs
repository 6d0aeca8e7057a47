//! Concerns: how one is put together, and the one table of their severities and words.

use std::collections::BTreeMap;
use std::fmt::Display;

use crate::proto::journal::Record;
use crate::proto::v1::Severity::{Notice, Serious};
use crate::proto::v1::{self, ConcernCode, Severity};

/// A name in braces stands for the value of that name, the subject, or the detail.
#[rustfmt::skip]
fn describe(code: ConcernCode) -> (Severity, &'static str) {
    use ConcernCode::*;
    match code {
        Unspecified => (Notice, "{detail}"),

        LargeRise => (Serious, "{subject} {field} goes from {before} to {after}, {factor} times as much"),
        LargeFall => (Serious, "{subject} {field} goes from {before} to {after}, {factor} times less"),
        SetToZero => (Serious, "{subject} {field} goes from {before} to {after}, which is zero"),
        FarFromZero => (Serious, "{subject} {field} goes from {before} to {after}, a long way from zero"),
        LikelyPercentage => (Serious, "{subject} {field} goes from {before} to {after}, {factor} times as much; if a percentage was meant, write it as a fraction"),
        LargeFraction => (Serious, "{subject} {field} is a fraction, so {value} means {percent}%"),

        ExpiryMoved => (Serious, "{subject} is listed already, and its last trading day goes from {before} to {after}"),
        ExpiredContractLeftOut => (Notice, "{subject} expired before {date} and is left out"),
        StartingPriceIgnored => (Serious, "{subject} is listed already at {price}, so its starting_price of {given} is ignored; give it a manual price, or delist it and list it again"),
        StartingPricesUnused => (Notice, "sessions have priced its contracts, so {count} of the starting prices given are ignored"),
        DividendInThePast => (Serious, "{subject} dividend.{ex_date} goes ex before today, {today}"),
        LargeDividend => (Serious, "{subject} dividend.{ex_date} is {amount} roubles a contract, over half the nearest contract's worth of {worth}"),
        DividendDropped => (Notice, "the new list drops the dividend of {amount} with ex-date {ex_date}, so it will not be taken out of Spot"),
        SettledContractDelisted => (Serious, "{subject} has been through a session, so members may hold positions in it"),

        NotATradingDay => (Notice, "{date} is not a trading day"),
        SessionRepeated => (Notice, "the {session} session of {date} has settled this asset once already; to mend that run, replace it instead"),
        HeldSessionFollowed => (Serious, "its last session of {date} held a price or Spot, and this one starts from there; if a sample was wrong, replace that session instead, which cannot be done after this one"),
        AlreadySettled => (Notice, "the {session} session of {date} has settled this asset already, so it is passed over"),
        PriceCorrected => (Notice, "{subject} was published at {before}, and is corrected to {after}"),
        AssetSkipped => (Serious, "{subject} is skipped: {detail}"),
        NoSamples => (Serious, "there are no samples, so the prices come from the previous Spot and prices, along the rate curve"),
        FewSamples => (Notice, "the engine took {count} of its {wanted} samples of the {source}"),
        SamplesDropped => (Serious, "{subject} has {count} of its sampled prices at or below zero, and they are left out"),
        CrossedQuotes => (Notice, "{subject}'s median bid is above its median ask: {bid} and {ask}"),
        PriceHeld => (Serious, "{subject} would leave its level-1 risk bounds at {computed}, and is held at {price}"),
        PriceFloored => (Serious, "{subject} would fall below one price step, and is held at {price}"),
        SpotHeld => (Serious, "{subject} would move to {computed}, and is held at {spot}; if a sample was wrong, replace the session, and if the move is real, give a manual Spot"),
        CurveMovesPrice => (Serious, "{subject} goes from {previous} to {price}, since Spot and the rate curve put it {move} away from where its last price leads; check Spot, interest_rate and the dividends"),
        GroundContradicted => (Notice, "{subject}'s manual price is on the ground of {detail}"),
        ManualPriceOutsideBounds => (Serious, "{subject} at {price} is outside its level-1 risk bounds, {lower} to {upper}"),

        NothingToRecalculate => (Serious, "{subject} has no pending parameters, so this recalculation changes nothing"),
        PendingRateKept => (Serious, "newer {field} are pending, so the lasting override holds only until they apply"),
        RateReplaced => (Serious, "the lasting override replaces other {field} that were set for the next session"),
        ProposalExpired => (Notice, "proposal {id} lapsed, since nobody approved it in time"),
        ProposalLapsed => (Serious, "proposal {id} lapsed: {detail}"),
        NoSecondOperator => (Notice, "{caller} makes this change with no second operator; engine.strict would ask for one"),
        AwaitsSecondOperator => (Notice, "strict mode holds this command until a second operator approves it"),

        NoCurve => (Notice, "{subject} has no curve, so its options have no settlement prices"),
        CurveNotMonotone => (Notice, "the curve of {subject} is not monotone at the settlement price, {forward}"),
        ForwardNotPositive => (Serious, "{subject} is on Black's formula and its future is at {forward}, so its options are valued at intrinsic value; give it a price scale"),
        ReferenceDelisted => (Notice, "{subject} followed {reference}, and now goes on from its own parameters"),

        RateDatedAhead => (Serious, "{field} is given for {date}, which is after today, {today}"),
        NoMeetingAhead => (Notice, "the calendar has no meeting on or after {today}"),
        NoKeyRate => (Notice, "the key rate's history has no day on or before {today}"),
        KeyRateStale => (Notice, "{detail}"),
        NoProbabilities => (Notice, "there are no key-rate probabilities for {date}: {detail}"),
        FixingInDoubt => (Notice, "RUSFAR {tenor} of {date} {detail}"),
    }
}

/// A concern that is about to be raised: `Concern::new(PriceFloored).about(code).with("price", price)`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Concern {
    code: ConcernCode,
    subject: String,
    values: BTreeMap<String, String>,
    detail: String,
}

impl Concern {
    pub(crate) fn new(code: ConcernCode) -> Self {
        Self {
            code,
            subject: String::new(),
            values: BTreeMap::new(),
            detail: String::new(),
        }
    }

    pub(crate) fn about(mut self, subject: impl Display) -> Self {
        self.subject = subject.to_string();
        self
    }

    /// A number, a date or a code. An audit compares it, so it must not be prose.
    pub(crate) fn with(mut self, name: &str, value: impl Display) -> Self {
        self.values.insert(name.to_owned(), value.to_string());
        self
    }

    /// Prose from elsewhere, such as a fault's. It goes into the message and nowhere else.
    pub(crate) fn because(mut self, detail: impl Display) -> Self {
        self.detail = detail.to_string();
        self
    }

    /// The message for a concern of `asset`, or of the market if that is empty.
    pub(crate) fn write(self, asset: &str) -> v1::Concern {
        let (severity, words) = describe(self.code);
        let word = |part: &'static str| match part.split_once('}') {
            None => [part, ""],
            Some(("subject", rest)) => [&self.subject, rest],
            Some(("detail", rest)) => [&self.detail, rest],
            Some((name, rest)) => {
                debug_assert!(self.values.contains_key(name), "{self:?} lacks {name}");
                [self.values.get(name).map_or("?", String::as_str), rest]
            }
        };
        let message: String = words.split('{').flat_map(word).collect();
        v1::Concern {
            code: self.code.into(),
            severity: severity.into(),
            asset: asset.to_owned(),
            message: message.trim().to_owned(),
            subject: self.subject,
            values: self.values,
            ..Default::default()
        }
    }
}

impl v1::Concern {
    pub(crate) fn is_serious(&self) -> bool {
        self.severity() == Serious
    }

    /// The message, led by the asset unless it names a subject of its own.
    pub(crate) fn sentence(&self) -> String {
        if self.asset.is_empty() || !self.subject.is_empty() {
            self.message.clone()
        } else {
            format!("{}: {}", self.asset, self.message)
        }
    }
}

impl Record {
    /// Whether strict mode made a proposal of its command.
    pub(crate) fn is_held(&self) -> bool {
        let is_proposal = |event: &v1::Event| matches!(&event.body, Some(v1::event::Body::Proposal(it)) if it.asset.is_empty() && it.id == self.sequence);
        self.events.first().is_some_and(is_proposal)
    }

    pub(crate) fn receipt(&self) -> v1::Receipt {
        let warning = |concern: &v1::Concern| v1::Warning {
            asset: concern.asset.clone(),
            message: concern.message.clone(),
        };
        v1::Receipt {
            sequence: self.sequence,
            time: self.time,
            dry_run: false,
            warnings: self
                .concerns
                .iter()
                .map(warning)
                .chain(self.warnings.clone())
                .collect(),
            concerns: self.concerns.clone(),
            proposal_id: self.is_held().then_some(self.sequence),
        }
    }
}

impl v1::Receipt {
    /// Its concerns. The first release's records and servers have only warnings, which stand in for them.
    pub(crate) fn concerns_or_warnings(&self) -> impl Iterator<Item = v1::Concern> {
        let warnings = self.warnings.iter().skip(self.concerns.len());
        self.concerns
            .iter()
            .cloned()
            .chain(warnings.map(|warning| v1::Concern {
                asset: warning.asset.clone(),
                message: warning.message.clone(),
                ..Default::default()
            }))
    }
}
