// RUSFAR with its working, and the odds of each key rate after each coming meeting.

import { html } from "./dom.js";
import { clock, day, words } from "./format.js";
import { badge, banner, nothing, panel, quoted, tile, tiles } from "./parts.js";
import { filteredBy, number, table, text } from "./table.js";

/** @import { Child } from "./dom.js" */
/** @import { Fixing, Meeting, Probabilities, RatesView } from "./views.js" */

/** @type {Record<Fixing["tenor"], string>} */
const TENORS = {
  REPO_TENOR_UNSPECIFIED: "?",
  REPO_TENOR_OVERNIGHT: "ON",
  REPO_TENOR_ONE_WEEK: "1W",
  REPO_TENOR_TWO_WEEKS: "2W",
  REPO_TENOR_ONE_MONTH: "1M",
  REPO_TENOR_TWO_MONTHS: "2M",
  REPO_TENOR_THREE_MONTHS: "3M",
};
const SHADE_COUNT = 5;

/** @type {(view: RatesView) => Child} */
export function ratesPage({ fixings, probabilities }) {
  const order = Object.keys(TENORS);
  const sorted = fixings.toSorted(
    (a, b) =>
      day(b.date).localeCompare(day(a.date)) || order.indexOf(a.tenor) - order.indexOf(b.tenor),
  );
  const latest = sorted.filter((fixing) => sorted[0] && day(fixing.date) === day(sorted[0].date));
  return [
    latest.length > 0 && tiles(latest.map(fixingTile)),
    probabilitiesPanel(probabilities),
    panel(
      "rusfar",
      "RUSFAR",
      "",
      sorted.length > 0 ? fixingsTable(sorted) : nothing("No fixing has been published yet."),
    ),
  ];
}

/** @type {(fixing: Fixing) => Element} */
function fixingTile({ tenor, fixing, date, status, doubts }) {
  const label = `RUSFAR ${TENORS[tenor]}`;
  if (!fixing) return tile(label, "none", `${day(date)}, ${words(status, "RUSFAR_STATUS")}`);
  if (doubts.length > 0)
    return tile(label, `${fixing}%`, `${day(date)}, see its remarks`, "warning");
  return tile(label, `${fixing}%`, day(date));
}

/** @type {(fixing: Fixing) => Child} */
const remarks = ({ status, doubts, voiding }) => [
  status !== "RUSFAR_STATUS_FIXED" &&
    badge(voiding ? "danger" : "plain", words(status, "RUSFAR_STATUS")),
  quoted(voiding ? `${voiding.caller}: ${voiding.reason}` : doubts.join("; ")),
];

/** @type {(roubles: number | string | undefined) => string | undefined} */
const billions = (roubles) =>
  roubles === undefined ? undefined : (Number(roubles) / 1e9).toFixed(1);

/** @type {(fraction: number | undefined) => string | undefined} */
const share = (fraction) =>
  fraction === undefined ? undefined : `${(100 * fraction).toFixed(1)}%`;

/** @type {(fixings: Fixing[]) => Element} */
const fixingsTable = (fixings) =>
  table(fixings, [
    text("Date", (each) => day(each.date)),
    text("Tenor", (each) => TENORS[each.tenor]),
    number("Fixing, %", (each) => each.fixing && html("b", {}, each.fixing)),
    number("From orders", (each) => each.calculation?.ordersRate?.toFixed(4), "R_orders"),
    number("From trades", (each) => each.calculation?.tradesRate?.toFixed(4), "R_trades"),
    number("Volume, bn", (each) => billions(each.calculation?.volume), "V, in billions of roubles"),
    number(
      "Typical, bn",
      (each) => billions(each.calculation?.typicalVolume),
      "Q, in billions of roubles",
    ),
    number("Trades' weight", (each) => share(each.calculation?.tradesWeight), "q = V/(V + Q)"),
    number("Snapshots", (each) => each.calculation?.twoSidedCount, "Two-sided books, of 3,600"),
    number(
      "Tight",
      (each) => share(each.calculation?.tightShare),
      "As tight as market makers undertake",
    ),
    filteredBy(
      (each) => [words(each.status, "RUSFAR_STATUS"), each.doubts.length > 0 && "in doubt"],
      text("Remarks", remarks),
    ),
  ]);

/** @type {(meeting: Meeting, keyRate: number) => Child} */
function chance({ outcomes }, keyRate) {
  const outcome = outcomes.find((each) => Number(each.keyRate) === keyRate);
  if (!outcome) return "";
  const shade = Math.min(SHADE_COUNT - 1, Math.floor(outcome.probability * SHADE_COUNT));
  return html("span", { class: `chance chance-${shade}` }, share(outcome.probability));
}

/** @type {(published: Probabilities | null) => Element} */
function probabilitiesPanel(published) {
  const title = "Key-rate probabilities";
  if (!published) return panel("key-rate", title, "", nothing("None have been published yet."));
  const when = `from RUONIA futures at ${clock(published.publishTime)}`;
  if (!published.calculation)
    return panel("key-rate", title, when, nothing("There are none: ", quoted(published.problem)));
  const { keyRate, liquidityFactor, meetings, stoppedAt } = published.calculation;
  const reached = meetings.flatMap((meeting) =>
    meeting.outcomes.map((each) => Number(each.keyRate)),
  );
  const columns = [...new Set(reached)]
    .sort((a, b) => a - b)
    .map((rate) =>
      number(`${rate.toFixed(2)}%`, (/** @type {Meeting} */ meeting) => chance(meeting, rate)),
    );
  return panel(
    "key-rate",
    title,
    `${when}; the key rate is ${keyRate}%, and the liquidity factor ${liquidityFactor.value.toFixed(3)}`,
    table(meetings, [
      text("Meeting", (meeting) => day(meeting.date)),
      number("Expected rate", (meeting) => `${meeting.expectedKeyRate.toFixed(2)}%`),
      ...columns,
    ]),
    stoppedAt &&
      banner(
        "notice",
        `The table stops before ${day(stoppedAt.date)}: the future of ${stoppedAt.contractMonth} ${stoppedAt.futureTakenBy ? "is also that of the meeting before" : "has no two-sided quote"}.`,
      ),
  );
}
