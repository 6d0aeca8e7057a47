//! From a day's window to its RUSFAR fixings, and the voiding of one.

use jiff::civil::Date;
use rust_decimal::Decimal;

use crate::engine::state::fixing_key;
use crate::engine::{Draft, State};
use crate::market::{Fault, Faults};
use crate::proto::journal::{FixRusfar, RepoWindow};
use crate::proto::v1::ConcernCode;
use crate::proto::v1::{
    ReviewCause, RusfarFixing, RusfarStatus, RusfarWindow, TypicalVolumeSource,
    VoidRusfarFixingRequest, Voiding, event::Body,
};
use crate::rates::{DayOff, RepoTenor, Snapshot, WINDOW_SECONDS, quarter_start, rusfar_of_sums};
use crate::wire::Concern;
use crate::wire::rates::read_exact;
use crate::wire::rates::rusfar::{read_snapshot, read_trades, write_rusfar};
use crate::wire::rates::window::read_window;
use crate::wire::{read_list, require_reason, write_date, write_time};

/// A fixing that rests on fewer snapshots than this, nine in ten, is flagged for review.
const LEAST_SOUND_SNAPSHOTS: u32 = WINDOW_SECONDS / 10 * 9;

/// The day's fixings, with no time of publication yet. Exact means over an hour take a while.
pub(in crate::engine) fn calculate(
    state: &State,
    day: &FixRusfar,
) -> Result<Vec<RusfarFixing>, Faults> {
    read_list(&day.windows, RepoTenor::ALL.len(), |window| {
        calculate_tenor(state, day, window)
    })
}

fn calculate_tenor(
    state: &State,
    day: &FixRusfar,
    window: &RepoWindow,
) -> Result<RusfarFixing, Faults> {
    let (date, tenor) = fixing_key(day.date, window.tenor)?;
    let earlier = day.earlier.as_ref().map(read_window).transpose()?;
    let earlier_count = earlier.as_ref().map_or(0, |sums| sums.snapshot_count);
    let sums = earlier.and_then(|mut sums| sums.tenors.remove(&tenor));
    let mut sums = sums.unwrap_or_default();
    let has_all_trades = sums.take_trades(&read_trades(&window.trades)?) && day.trades_complete;
    let mut fixing = RusfarFixing {
        date: day.date,
        tenor: window.tenor,
        daily_volume: has_all_trades.then(|| sums.volume.normalize().to_string()),
        restart_time: day.restart_time,
        ..Default::default()
    };
    let status = match (
        DayOff::on(date, state.calendar()),
        volumes_behind_q(state, date, tenor)?,
    ) {
        (Some(DayOff::NotTradingDay), _) => {
            return Err(Fault::precondition("date", date, "is not a trading day").into());
        }
        (Some(DayOff::NotWorkingDay), _) => RusfarStatus::NotWorkingDay,
        (Some(DayOff::WorkingWeekend), _) => RusfarStatus::WorkingWeekend,
        (Some(DayOff::LastTradingDayOfYear), _) => RusfarStatus::LastTradingDayOfYear,
        (None, None) => RusfarStatus::NoTypicalVolume,
        (None, Some((volumes, source))) => {
            let snapshots = read_list(&window.snapshots, WINDOW_SECONDS as usize, read_snapshot)?;
            sums.add_books(tenor, snapshots.iter().filter_map(Snapshot::two_sided));
            let count = snapshots
                .iter()
                .map(|snapshot| snapshot.seconds)
                .sum::<u32>();
            let calculation = write_rusfar(&rusfar_of_sums(sums, earlier_count + count, &volumes));
            fixing.set_typical_volume_source(source);
            (fixing.fixing, fixing.calculation) = (calculation.fixing.clone(), Some(calculation));
            if fixing.fixing.is_some() {
                RusfarStatus::Fixed
            } else {
                RusfarStatus::NoData
            }
        }
    };
    fixing.set_status(status);
    Ok(fixing)
}

/// The engine's own volumes of the previous quarter, if it has been recording them since that
/// quarter's first trading day; else the Q that it was given.
fn volumes_behind_q(
    state: &State,
    date: Date,
    tenor: RepoTenor,
) -> Result<Option<(Vec<Decimal>, TypicalVolumeSource)>, Fault> {
    let end = quarter_start(date);
    let start = quarter_start(end.yesterday().unwrap_or(end));
    let first_trading_day = state
        .calendar()
        .trading_days_from(start)
        .next()
        .unwrap_or(start);
    let volumes = |from: Date| {
        let fixings = state
            .rates()
            .fixings_in((from, RepoTenor::Overnight)..(end, RepoTenor::Overnight));
        fixings.filter_map(|((day, other), fixing)| {
            Some((
                day,
                fixing.daily_volume.as_ref().filter(|_| other == tenor)?,
            ))
        })
    };
    let is_whole = volumes(Date::MIN)
        .next()
        .is_some_and(|(first, _)| first <= first_trading_day);
    let own = volumes(start)
        .map(|(_, volume)| read_exact(volume))
        .collect::<Result<Vec<_>, _>>()?;
    if is_whole && !own.is_empty() {
        return Ok(Some((own, TypicalVolumeSource::History)));
    }
    let given = state.rates().reference().typical_volumes.get(&tenor);
    Ok(given.map(|&volume| (vec![volume], TypicalVolumeSource::Given)))
}

pub(in crate::engine) fn publish(
    draft: &mut Draft,
    mut fixings: Vec<RusfarFixing>,
) -> Result<(), Faults> {
    if let Some(open) = draft.state().rates().open_window() {
        let closed = RusfarWindow {
            date: Some(write_date(open.date)),
            closed: true,
            ..Default::default()
        };
        draft.emit("", [closed.into()])?;
    }
    for fixing in &mut fixings {
        if draft.rules().reviews_coverage() {
            review(fixing);
        }
        let (date, tenor) = fixing_key(fixing.date, fixing.tenor)?;
        let doubts = fixing.doubts();
        if !doubts.is_empty() {
            let concern = Concern::new(ConcernCode::FixingInDoubt).with("tenor", tenor);
            draft.raise("", concern.with("date", date).because(doubts.join("; ")));
        }
    }
    let publish_time = Some(write_time(draft.now()));
    draft.emit(
        "",
        fixings.into_iter().map(|fixing| {
            Body::RusfarFixing(RusfarFixing {
                publish_time,
                ..fixing
            })
        }),
    )
}

fn review(fixing: &mut RusfarFixing) {
    let Some(calculation) = fixing.calculation.as_mut().filter(|it| it.fixing.is_some()) else {
        return;
    };
    let is_poor = calculation.snapshot_count < LEAST_SOUND_SNAPSHOTS;
    let causes = [
        calculation.needs_review.then_some(ReviewCause::RatesApart),
        is_poor.then_some(ReviewCause::PoorCoverage),
    ];
    calculation.needs_review |= is_poor;
    fixing.review_causes = causes.into_iter().flatten().map(i32::from).collect();
}

pub(super) fn void(draft: &mut Draft, request: &VoidRusfarFixingRequest) -> Result<(), Faults> {
    let mut faults = Faults::default();
    faults.keep(require_reason(&request.reason));
    let key = faults.keep(fixing_key(request.date, request.tenor));
    let key @ (date, tenor) = faults.finish(key)?;
    let unknown = || Fault::not_found("date", date, format!("has no record of RUSFAR {tenor}"));
    let mut fixing = RusfarFixing::clone(draft.state().rates().fixing(key).ok_or_else(unknown)?);
    let refuse = |rule| Err(Fault::precondition("fixing", format!("{date} {tenor}"), rule).into());
    match fixing.status() {
        RusfarStatus::Void => return refuse("is void already"),
        RusfarStatus::Fixed => {}
        _ => return refuse("was never fixed"),
    }
    fixing.set_status(RusfarStatus::Void);
    fixing.fixing = None;
    fixing.voiding = Some(Voiding {
        caller: draft.caller().name.clone(),
        reason: request.reason.clone(),
        time: Some(write_time(draft.now())),
    });
    draft.emit("", [Body::RusfarFixing(fixing)])
}
