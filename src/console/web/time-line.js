// The day's shifts and overrides: a lane for each asset that had any, and the same as a list.

import { html, svg } from "./dom.js";
import { clock, dateAndTime, words } from "./format.js";
import { along, assetLink, banner, legend, nothing, panel, quoted } from "./parts.js";
import { filteredBy, table, text } from "./table.js";
import { overrideText } from "./proposals.js";
import { arrow } from "./status.js";

/** @import { Child } from "./dom.js" */
/** @import { Change, Day } from "./views.js" */

const LANE_PIXELS = 26;
const AXIS_PIXELS = 20;
const HOUR_MILLISECONDS = 3_600_000;

/** @type {(change: Change) => string} */
const symbol = ({ adjustment }) => (adjustment?.shift ? arrow(adjustment.shift.direction) : "◆");

/** @type {(change: Change) => string} */
function changeText({ adjustment }) {
  if (!adjustment) return "Recalculation";
  const { shift, appliedOverride } = adjustment;
  if (!shift) return `Override: ${overrideText(appliedOverride.values)}`;
  return `${shift.spread ? `Spread ${shift.spread}` : "Futures"} shifted ${words(shift.direction, "DIRECTION")}`;
}

/** @type {(change: Change) => Child} */
function cause({ adjustment, caller, reason }) {
  if (!adjustment?.shift?.trigger) {
    // The engine only carries out, at its time, what an operator proposed.
    return quoted([caller !== "engine" && caller, reason].filter(Boolean).join(": "));
  }
  const { orderId, instrument, price, startTime } = adjustment.shift.trigger;
  return `order ${orderId} in ${instrument} at ${price}, pressing from ${clock(startTime)}`;
}

/** @type {(day: Day) => Element} */
export function timeLinePanel(day) {
  const title = "Today's shifts and overrides";
  const problem =
    day.problem && banner("danger", "The latest cannot be read: ", quoted(day.problem));
  if (day.changes.length === 0) return panel("time-line", title, "", problem ?? nothing("None."));
  return panel(
    "time-line",
    title,
    legend([
      ["halt", "halt"],
      ["session", "clearing session"],
    ]),
    problem,
    day.omittedCount > 0 && nothing(`The day's first ${day.omittedCount} are left out.`),
    html("div", { class: "scroll" }, chart(day)),
    table(day.changes.toReversed(), [
      text("Time", (change) => clock(change.time)),
      text("Asset", (change) => assetLink(change.asset)),
      filteredBy(
        ({ adjustment }) => [
          adjustment ? (adjustment.shift ? "shift" : "override") : "recalculation",
        ],
        text("Change", (change) => quoted(`${symbol(change)} ${changeText(change)}`)),
      ),
      text("Cause", cause),
      text("Halt until", (change) => change.resumeTime && clock(change.resumeTime)),
    ]),
  );
}

/**
 * The whole hours that cover trading, and any change outside it.
 * @type {(day: Day) => [number, number]}
 */
function shownHours({ startTime, openTime, closeTime, changes }) {
  const midnight = Date.parse(startTime);
  const times = [openTime, closeTime, ...changes.map((change) => change.time)];
  const hours = times.map((time) => (Date.parse(time) - midnight) / HOUR_MILLISECONDS);
  const [first, last] = [Math.floor(Math.min(...hours)), Math.ceil(Math.max(...hours))];
  return [midnight + first * HOUR_MILLISECONDS, midnight + last * HOUR_MILLISECONDS];
}

/** @type {(day: Day) => Element} */
function chart(day) {
  const { now, sessions, changes } = day;
  const [start, end] = shownHours(day);
  const lanes = [...new Set(changes.map((change) => change.asset))].sort();
  const bottom = lanes.length * LANE_PIXELS;
  /** @type {(time: string | number) => string} */
  const x = (time) => along(new Date(time).getTime(), start, end);
  /** @type {(kind: string, from: string, to: string, y: number, height: number) => Element} */
  const bar = (kind, from, to, y, height) => {
    const width = along(Math.min(Date.parse(to), end) - Date.parse(from), 0, end - start);
    return svg("rect", { class: kind, x: x(from), width, y, height });
  };
  /** @type {(asset: string) => number} */
  const middle = (asset) => (lanes.indexOf(asset) + 0.5) * LANE_PIXELS;
  const hourCount = Math.floor((end - start) / HOUR_MILLISECONDS) + 1;
  const hours = Array.from({ length: hourCount }, (_, hour) => start + hour * HOUR_MILLISECONDS);
  return svg(
    "svg",
    { class: "chart lanes", height: bottom + AXIS_PIXELS, role: "img", "aria-label": "Time line" },
    sessions.map((session) => bar("session", session.startTime, session.endTime, 0, bottom)),
    hours.map((hour) => [
      svg("line", { class: "grid", x1: x(hour), x2: x(hour), y2: bottom }),
      svg("text", { class: "below", x: x(hour), y: bottom + 15 }, dateAndTime(hour).slice(11, 13)),
    ]),
    lanes.map((asset) => [
      svg("line", { class: "grid", x2: "100%", y1: middle(asset), y2: middle(asset) }),
      svg("text", { class: "beside code", x: -12, y: middle(asset) }, asset),
    ]),
    changes.map(
      ({ asset, time, resumeTime }) =>
        resumeTime && bar("halt", time, resumeTime, middle(asset) - 6, 12),
    ),
    svg("line", { class: "now", x1: x(now), x2: x(now), y2: bottom + 3 }),
    changes.map((change) =>
      svg(
        "text",
        { class: "change", x: x(change.time), y: middle(change.asset) },
        symbol(change),
        svg("title", {}, `${clock(change.time)} ${changeText(change)}`),
      ),
    ),
  );
}
