//! Documents in words: one line for a live event, and a list of named values for the past.

use prost::Message;
use serde_json::Value as Json;

use super::{Clock, corridor, count, next_definition, number, range, words};
use crate::cli::json;
use crate::engine::kind;
use crate::files::market::facts::{Facts, MARKET};
use crate::files::market::text::{Text, date, word};
use crate::proto::v1::change::Kind;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, adjustment};

/// The field that says whether parameters are in force or pending.
pub(in crate::cli) const PARAMETERS_STATE: &str = "parameters";

/// What an event says, in one line.
pub(in crate::cli) fn summary(event: &v1::Event, clock: &Clock) -> String {
    let state = |is_pending| {
        if is_pending {
            "a change is pending"
        } else {
            "in force"
        }
    };
    let Some(body) = &event.body else {
        return "an event that this version does not know".to_owned();
    };
    match body {
        Body::Calendar(_) | Body::RateReferenceData(_) => state(false).to_owned(),
        Body::Market(market) => state(market.pending.is_some()).to_owned(),
        Body::Definition(asset) => state(asset.pending.is_some()).to_owned(),
        Body::Bounds(bounds) => {
            let corridors = bounds
                .contracts
                .iter()
                .map(|entry| format!("{} {}", entry.contract, corridor(entry.corridor.as_ref())));
            let cause = bounds
                .adjustments
                .last()
                .map(|last| format!("after {}: ", adjustment(last)));
            cause.unwrap_or_default() + &corridors.collect::<Vec<_>>().join(", ")
        }
        Body::Settlement(settlement) => {
            let prices = settlement
                .prices
                .iter()
                .map(|price| format!("{} {}", price.contract, price.price));
            prices.collect::<Vec<_>>().join(", ") + &correction(settlement.correction.as_ref())
        }
        Body::Session(report) => session(report),
        Body::MissedSession(missed) => missed_session(missed),
        Body::SessionOutlook(outlook) => session_outlook(outlook),
        Body::FinalSettlement(last) => {
            let prices = last
                .settlement
                .iter()
                .flat_map(|settlement| &settlement.prices);
            prices
                .map(|price| format!("{} {}", price.contract, price.price))
                .collect()
        }
        Body::SessionSamples(samples) => {
            let assets = count(samples.taken.len() + samples.supplied.len(), "asset");
            format!("{} ({}): {assets}", date(samples.date), samples.session)
        }
        Body::SessionProgress(progress) => format!(
            "accounted for until {}",
            clock.show(progress.accounted_until)
        ),
        Body::SessionBasis(_) => "kept, so that the session can be replaced".to_owned(),
        Body::Halt(notice) => halt(notice, clock),
        Body::Resumption(_) => "trading may resume".to_owned(),
        Body::Delisting(_) => "delisted".to_owned(),
        Body::Concerns(standing) => match standing.concerns.last() {
            Some(last) => format!(
                "{} standing; the latest: {}",
                standing.concerns.len(),
                last.message
            ),
            None => "none stands".to_owned(),
        },
        Body::Proposal(proposal) => format!(
            "{} {}: {}",
            proposal.id,
            words(proposal.state()),
            change(proposal)
        ),
        Body::Series(series) => format!(
            "{} {}",
            series_code(series),
            if series.delisted {
                "delisted"
            } else {
                "listed"
            }
        ),
        Body::Curve(curve) => {
            let level = curve
                .at_the_money_volatility
                .map(|volatility| format!(", {volatility:.2}% at the money"));
            format!(
                "{} {}{}",
                curve.series,
                words(curve.outcome()),
                level.unwrap_or_default()
            )
        }
        Body::OptionSettlement(prices) => format!(
            "{} at {}, {}",
            prices.series,
            prices.forward,
            count(prices.strikes.len(), "strike")
        ),
        Body::RusfarFixing(fixing) => format!(
            "{} {}",
            words(fixing.tenor()),
            fixing.fixing.clone().unwrap_or(words(fixing.status()))
        ),
        Body::RusfarWindow(window) if window.closed => "closed".to_owned(),
        Body::RusfarWindow(window) => format!(
            "{} so far",
            count(window.snapshot_count as usize, "snapshot")
        ),
        Body::KeyRateProbabilities(day) => day
            .problem
            .clone()
            .unwrap_or(format!("published for {}", date(day.date))),
    }
}

fn series_code(series: &v1::OptionSeries) -> &str {
    series
        .definition
        .as_ref()
        .map_or("", |definition| &definition.code)
}

pub(in crate::cli) fn session(report: &v1::SessionReport) -> String {
    let name = report.session.as_ref().map(|name| format!(" ({name})"));
    let mut skipped: Vec<_> = report
        .faults
        .iter()
        .map(|fault| fault.asset.as_str())
        .collect();
    skipped.dedup();
    let skipped = if skipped.is_empty() {
        String::new()
    } else {
        format!(", skipped {}", skipped.join(" "))
    };
    let settled = count(report.settled_asset_count as usize, "asset");
    format!(
        "{}{}: settled {settled}{skipped}{}",
        date(report.date),
        name.unwrap_or_default(),
        correction(report.correction.as_ref())
    )
}

fn correction(correction: Option<&v1::Correction>) -> String {
    correction
        .map(|it| format!(", as a correction: {}", it.reason))
        .unwrap_or_default()
}

pub(in crate::cli) fn missed_session(missed: &v1::MissedSession) -> String {
    let assets = match &missed.assets[..] {
        [] => String::new(),
        few @ ([_] | [_, _] | [_, _, _]) => format!(", for {}", few.join(" ")),
        many => format!(", for {}", count(many.len(), "asset")),
    };
    format!(
        "{} ({}){assets}: {}",
        date(missed.date),
        missed.session,
        missed.cause
    )
}

pub(in crate::cli) fn session_outlook(outlook: &v1::SessionOutlook) -> String {
    let first = outlook
        .faults
        .first()
        .map_or("nothing stands in its way".to_owned(), |fault| {
            format!(
                "{}, first {}: {} {}",
                count(outlook.faults.len(), "fault"),
                fault.asset,
                fault.field,
                fault.rule
            )
        });
    format!("{} ({}): {first}", date(outlook.date), outlook.session)
}

pub(in crate::cli) fn halt(halt: &v1::Halt, clock: &Clock) -> String {
    if let Some(by_hand) = &halt.by_hand {
        return format!(
            "until it is resumed, by {}: {}",
            by_hand.caller, by_hand.reason
        );
    }
    format!(
        "until {}, for the {} of {}",
        clock.show(halt.resume_time),
        words(halt.reason()),
        halt.cause_asset
    )
}

/// What a proposal changes.
pub(in crate::cli) fn change(proposal: &v1::Proposal) -> String {
    match proposal
        .change
        .as_ref()
        .and_then(|change| change.kind.as_ref())
    {
        Some(Kind::RiskOverride(values)) => risk_override(values),
        Some(Kind::ManualPrice(manual)) => format!(
            "price of {} {} ({})",
            manual.contract,
            manual.price,
            words(manual.ground())
        ),
        Some(Kind::ManualSpot(manual)) => format!("Spot {}", manual.spot),
        Some(Kind::ManualCurve(curve)) => {
            let v1::CurveParameters { s, a, b, c, d, e } = curve.parameters.unwrap_or_default();
            format!(
                "curve of {} {}",
                curve.series,
                [s, a, b, c, d, e].map(number).join(" ")
            )
        }
        Some(Kind::Recalculation(_)) => "recalculation".to_owned(),
        Some(Kind::Command(held)) => {
            let name = v1::CommandKind::from_str_name(&held.name).unwrap_or_default();
            format!("{} ({})", words(name), count(held.assets.len(), "asset"))
        }
        None => "a change that this version does not know".to_owned(),
    }
}

fn risk_override(values: &v1::Override) -> String {
    let margins = values.margin_rates.iter().map(|rates| {
        format!(
            "margin rates {} {} {}",
            rates.level1, rates.level2, rates.level3
        )
    });
    let points: Vec<_> = values
        .interest_risk_rates
        .iter()
        .map(|point| format!("{}={}", point.days, point.rate))
        .collect();
    let curve = (!points.is_empty()).then(|| format!("interest-risk rates {}", points.join(" ")));
    let contracts = values
        .contracts
        .iter()
        .map(|own| format!("{} up {} down {}", own.contract, own.up, own.down));
    let lasting = values.lasting.then(|| "lasting".to_owned());
    margins
        .chain(curve)
        .chain(contracts)
        .chain(lasting)
        .collect::<Vec<_>>()
        .join(", ")
}

pub(in crate::cli) fn adjustment(adjustment: &v1::Adjustment) -> String {
    match &adjustment.change {
        Some(adjustment::Change::Shift(shift)) => {
            let spread = shift.spread.as_ref().map(|spread| format!(" of {spread}"));
            let trigger = shift.trigger.as_ref().map(|order| {
                format!(
                    " (order {} in {} at {})",
                    order.order_id, order.instrument, order.price
                )
            });
            format!(
                "shift {}{}{}",
                word(shift.direction()),
                spread.unwrap_or_default(),
                trigger.unwrap_or_default()
            )
        }
        Some(adjustment::Change::AppliedOverride(applied)) => {
            format!(
                "override ({})",
                applied
                    .values
                    .as_ref()
                    .map(risk_override)
                    .unwrap_or_default()
            )
        }
        None => "a change that this version does not know".to_owned(),
    }
}

/// The values of a document that an operator would compare.
pub(in crate::cli) fn facts(event: &v1::Event, clock: &Clock) -> Facts {
    let subject = if event.asset.is_empty() {
        MARKET
    } else {
        &event.asset
    };
    let mut facts = Facts::default();
    let Some(body) = &event.body else {
        return facts;
    };
    match body {
        Body::Calendar(calendar) => return Facts::of_market(Some(calendar), None),
        Body::Market(market) => {
            facts = Facts::of_market(None, market.pending.as_ref().or(market.current.as_ref()));
            facts.add(subject, PARAMETERS_STATE, summary(event, clock));
        }
        Body::Definition(asset) => {
            facts = next_definition(asset)
                .map(Facts::of_asset)
                .unwrap_or_default();
            facts.add(subject, PARAMETERS_STATE, summary(event, clock));
        }
        Body::Bounds(bounds) => return bounds_facts(bounds),
        Body::Settlement(settlement) => {
            facts.add(subject, "session_date", date(settlement.date));
            settlement
                .prices
                .iter()
                .for_each(|price| facts.add(&price.contract, "price", &price.price));
        }
        Body::Proposal(proposal) => {
            let subject = format!("proposal {}", proposal.id);
            facts.add(&subject, "state", word(proposal.state()));
            facts.add(&subject, "change", change(proposal));
            facts.add(&subject, "approver", proposal.approver.write());
            facts.add(
                &subject,
                "effective_time",
                clock.show(proposal.effective_time),
            );
            facts.add(&subject, "closing_reason", proposal.closing_reason.write());
        }
        Body::Concerns(standing) => {
            for concern in &standing.concerns {
                let subject = if concern.subject.is_empty() {
                    subject
                } else {
                    &concern.subject
                };
                facts.add(subject, word(concern.code()), &concern.message);
            }
        }
        Body::Series(series) => add_all(&mut facts, series_code(series), series),
        Body::Curve(curve) => {
            facts.add(&curve.series, "outcome", word(curve.outcome()));
            add_all(
                &mut facts,
                &curve.series,
                &curve.parameters.unwrap_or_default(),
            );
        }
        Body::RateReferenceData(data) => add_all(&mut facts, subject, data),
        Body::Halt(_) | Body::Resumption(_) => facts.add(subject, "halt", summary(event, clock)),
        _ => facts.add(subject, word(kind(event)), summary(event, clock)),
    }
    facts
}

/// Every value of a message that has no wording of its own, named by its path.
fn add_all(facts: &mut Facts, subject: &str, message: &impl Message) {
    fn add(facts: &mut Facts, subject: &str, path: &str, value: &Json) {
        match value {
            Json::Object(fields) => {
                for (name, value) in fields.iter().filter(|(name, _)| *name != "change_sequence") {
                    add(
                        facts,
                        subject,
                        format!("{path}.{name}").trim_start_matches('.'),
                        value,
                    );
                }
            }
            Json::Array(entries) => entries
                .iter()
                .for_each(|entry| add(facts, subject, path, entry)),
            Json::Null => {}
            Json::String(text) => facts.add(subject, path, text),
            other => facts.add(subject, path, other.to_string()),
        }
    }
    add(facts, subject, "", &json::of(message));
}

pub(in crate::cli) fn bounds_facts(bounds: &v1::AssetBounds) -> Facts {
    let mut facts = Facts::default();
    facts.add(&bounds.asset, "spot", number(bounds.spot));
    for (level, &rate) in (1..).zip(&bounds.current_margin_rates) {
        facts.add(
            &bounds.asset,
            format!("current_margin_rate{level}"),
            number(rate),
        );
    }
    facts.add(
        &bounds.asset,
        "futures_shifts",
        bounds.futures_shift_count.write(),
    );
    facts.add(
        &bounds.asset,
        "spread_shifts",
        bounds.spread_shift_count.write(),
    );
    for entry in &bounds.contracts {
        facts.add(
            &entry.contract,
            "corridor",
            corridor(entry.corridor.as_ref()),
        );
        facts.add(
            &entry.contract,
            "market_risk1",
            entry.market_risk.first().copied().map(range).write(),
        );
        facts.add(
            &entry.contract,
            "interest_risk",
            entry.interest_risk.map(range).write(),
        );
    }
    for entry in &bounds.spreads {
        facts.add(&entry.spread, "corridor", corridor(entry.corridor.as_ref()));
    }
    facts
}
