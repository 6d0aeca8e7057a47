//! Today's shifts, overrides and recalculations. A session clears them from the bounds, so they are
//! read from the audit trail: each record once, for all browsers.

use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::civil::Time;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tonic::{Request, Status};

use super::views::{Scene, json_of};
use crate::proto::v1::event::Body;
use crate::proto::v1::history_service_server::HistoryService;
use crate::proto::v1::{
    Adjustment, AssetBounds, AuditEntry, CommandKind, Event, EventKind, ListAuditEntriesRequest,
    adjustment,
};
use crate::wire::write_time;

/// The latest changes that one view lists.
const MAX_SHOWN_CHANGES: usize = 500;

pub(super) struct DayLog {
    history: Arc<dyn HistoryService>,
    day: Mutex<Day>,
}

/// The changes from the exchange's midnight to one record.
#[derive(Clone, Default)]
pub(super) struct Day {
    start: Timestamp,
    last_sequence: u64,
    changes: Arc<Vec<Change>>,
    /// Why the latest records could not be read. The rest of a page is still worth showing.
    problem: Option<String>,
}

#[derive(Clone)]
struct Change {
    sequence: u64,
    asset: String,
    is_shift: bool,
    json: Value,
}

impl DayLog {
    pub(super) fn new(history: Arc<dyn HistoryService>) -> Self {
        Self {
            history,
            day: Mutex::default(),
        }
    }

    pub(super) async fn read(&self, scene: &Scene) -> Day {
        let calendar = scene.state.calendar();
        let start = calendar.instant(calendar.date_at(scene.now), Time::midnight());
        let mut day = self.day.lock().await;
        if day.start != start {
            *day = Day {
                start,
                ..Day::default()
            };
        }
        if day.last_sequence < scene.state.sequence() {
            day.problem = self
                .catch_up(&mut day, scene.state.sequence())
                .await
                .err()
                .map(|status| status.message().to_owned());
        }
        day.clone()
    }

    async fn catch_up(&self, day: &mut Day, last_sequence: u64) -> Result<(), Status> {
        let mut request = ListAuditEntriesRequest {
            kinds: [EventKind::Halt, EventKind::Bounds].map(i32::from).into(),
            commands: [
                CommandKind::Shift,
                CommandKind::FallDue,
                CommandKind::Recalculate,
            ]
            .map(i32::from)
            .into(),
            start_time: Some(write_time(day.start)),
            first_sequence: (day.last_sequence > 0).then_some(day.last_sequence + 1),
            last_sequence: Some(last_sequence),
            ..Default::default()
        };
        let (mut changes, mut halts) = (Vec::new(), Vec::new());
        loop {
            let page = self
                .history
                .list_audit_entries(Request::new(request.clone()))
                .await?
                .into_inner();
            for entry in page.entries {
                halts.retain(|(sequence, _)| *sequence == entry.sequence);
                match entry.after.as_ref().and_then(|event| event.body.as_ref()) {
                    Some(Body::Halt(halt)) => halts.push((entry.sequence, halt.clone())),
                    Some(Body::Bounds(bounds)) => {
                        // Within a record, a halt comes before the bounds that cause it.
                        let halt = halts.iter().rev().map(|(_, halt)| halt).find(|halt| {
                            halt.cause_asset == entry.asset && halt.asset == entry.asset
                        });
                        changes.push(Change::new(
                            &entry,
                            bounds,
                            halt.and_then(|halt| halt.resume_time),
                        ));
                    }
                    _ => {}
                }
            }
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                break;
            }
        }
        Arc::make_mut(&mut day.changes).append(&mut changes);
        day.last_sequence = last_sequence;
        Ok(())
    }
}

impl Change {
    fn new(
        entry: &AuditEntry,
        bounds: &AssetBounds,
        resume_time: Option<prost_types::Timestamp>,
    ) -> Self {
        let earlier_count = match &entry.before {
            Some(Event {
                body: Some(Body::Bounds(before)),
                ..
            }) => before.adjustments.len(),
            _ => 0,
        };
        // A recalculation adds none.
        let adjustment = bounds.adjustments.get(earlier_count);
        let json = json!({
            "asset": entry.asset,
            "time": entry.time.map(|time| time.to_string()),
            "adjustment": adjustment.map(json_of),
            "caller": entry.caller,
            "reason": entry.reason,
            "resumeTime": resume_time.map(|time| time.to_string()),
        });
        let is_shift = matches!(
            adjustment,
            Some(Adjustment {
                change: Some(adjustment::Change::Shift(_)),
                ..
            })
        );
        Self {
            sequence: entry.sequence,
            asset: entry.asset.clone(),
            is_shift,
            json,
        }
    }
}

impl Day {
    /// The day of the whole market, or of one asset, as it stood in `scene`.
    pub(super) fn to_json(&self, scene: &Scene, asset: Option<&str>) -> Value {
        let is_wanted = |change: &&Change| {
            change.sequence <= scene.state.sequence()
                && asset.is_none_or(|asset| asset == change.asset)
        };
        let changes: Vec<_> = self.changes.iter().filter(is_wanted).collect();
        let (omitted, shown) = changes.split_at(changes.len().saturating_sub(MAX_SHOWN_CHANGES));
        let calendar = scene.state.calendar();
        let today = calendar.date_at(scene.now);
        let sessions = calendar
            .sessions_after(self.start)
            .take_while(|slot| slot.date == today);
        let whole_day = || calendar.instant(today, Time::MIN)..calendar.instant(today, Time::MAX);
        let Range {
            start: open,
            end: close,
        } = calendar.hours_on(today).unwrap_or_else(whole_day);
        json!({
            "startTime": self.start,
            "openTime": open,
            "closeTime": close,
            "now": scene.now,
            "sessions": sessions.map(|slot| json!({"startTime": slot.start, "endTime": slot.end})).collect::<Value>(),
            "changes": shown.iter().map(|change| change.json.clone()).collect::<Value>(),
            "omittedCount": omitted.len(),
            "shiftCount": changes.iter().filter(|change| change.is_shift).count(),
            "problem": self.problem,
        })
    }
}
