// The market at a glance: one row an asset, with those that need attention first.

import { concernBadge, concernsPanel, isSerious } from "./concerns.js";
import { html } from "./dom.js";
import { clock, counted, day, percent, words } from "./format.js";
import { aside, assetLink, badge, matches, nothing, panel, tile, tiles } from "./parts.js";
import { filteredBy, number, table, text } from "./table.js";
import { proposalsPanel } from "./proposals.js";
import { areSpent, corridorColumns, feedTile, haltText } from "./status.js";
import { shiftsUsed, stateBadge, timerBadge } from "./status.js";
import { timeLinePanel } from "./time-line.js";

/** @import { Child } from "./dom.js" */
/** @import { Tone } from "./parts.js" */
/** @import { AssetRow, Context, MarketView } from "./views.js" */

/** @type {(row: AssetRow) => boolean} */
const isPressed = (row) => Boolean(row.nearest?.status.timers.length);

/** @type {(row: AssetRow) => boolean} */
const isOutOfShifts = (row) => areSpent(row.futuresShifts) || areSpent(row.spreadShifts);

/** @type {(row: AssetRow) => (string | false)[]} */
const states = (row) => [
  row.nearest ? words(row.state, "TRADING_STATE") : "dormant",
  row.concerns.serious + row.concerns.notices > 0 && "with concerns",
  isPressed(row) && "pressing",
  isOutOfShifts(row) && "out of shifts",
  (row.proposals.length > 0 || row.hasPendingParameters) && "pending",
];

/** @type {(row: AssetRow) => number} */
function urgency(row) {
  if (isPressed(row)) return 3;
  if (row.halt || isOutOfShifts(row)) return 2;
  return row.proposals.length + row.concerns.notices > 0 ? 1 : 0;
}

/** @type {(view: MarketView, context: Context) => Child} */
export function marketPage(view, { frame, filter }) {
  if (view.assets.length === 0) {
    const command = html("code", {}, "clearing market apply FOLDER");
    return panel(
      "assets",
      "Assets",
      "",
      nothing("No asset is open yet. Load a market with ", command, "."),
    );
  }
  const serious = view.concerns.shown.filter(isSerious).map((concern) => concern.asset);
  /** @type {(row: AssetRow) => number} */
  const rank = ({ code, concerns }) =>
    serious.includes(code) ? serious.indexOf(code) : serious.length + Number(!concerns.serious);
  const rows = view.assets
    .filter((row) => matches(filter, row.code, ...row.contracts))
    .toSorted((a, b) => rank(a) - rank(b) || urgency(b) - urgency(a));
  const codes = new Set(rows.map((row) => row.code));
  const changes = view.day.changes.filter((change) => codes.has(change.asset));
  const shown = view.concerns.shown.filter(({ asset }) => !asset || codes.has(asset));
  return [
    concernsPanel({ ...view.concerns, shown }),
    summary(view, frame),
    panel(
      "assets",
      "Assets",
      filter ? `${rows.length} of ${view.assets.length}` : "those that need attention come first",
      rows.length > 0 ? assetTable(rows) : nothing("No asset or contract has such a code."),
    ),
    proposalsPanel([...view.heldCommands, ...rows.flatMap((row) => row.proposals)]),
    timeLinePanel({ ...view.day, changes }),
  ];
}

/** @type {(view: MarketView, frame: Context["frame"]) => Element} */
function summary({ assets, feeds, day: { shiftCount } }, { latestSession }) {
  /** @type {(label: string, rows: AssetRow[], tone: Tone) => Element} */
  const listing = (label, rows, tone) =>
    tile(label, rows.length, rows.map((row) => row.code).join(", "), rows.length ? tone : "plain");
  const trading = assets.filter((row) => row.state === "TRADING_STATE_TRADING");
  return tiles(
    tile("Trading", trading.length, `of ${counted(assets.length, "asset")}`),
    listing(
      "Halted",
      assets.filter((row) => row.halt),
      "danger",
    ),
    listing("Pressing on a bound", assets.filter(isPressed), "warning"),
    listing(
      "With overrides pending",
      assets.filter((row) => row.proposals.length > 0),
      "notice",
    ),
    tile("Shifts today", shiftCount),
    latestSession
      ? tile("Latest session", clock(latestSession.time).slice(-8), [
          day(latestSession.date),
          " ",
          latestSession.session,
        ])
      : tile("Latest session", "none"),
    feedTile(feeds),
  );
}

/** @type {(rows: AssetRow[]) => Element} */
const assetTable = (rows) =>
  table(
    rows,
    [
      text("Asset", (row) => assetLink(row.code)),
      filteredBy(
        states,
        text("State", (row) => [
          concernBadge(row),
          row.nearest ? stateBadge(row.state, row.concerns.serious > 0) : badge("plain", "dormant"),
          row.halt && aside(haltText(row.halt)),
          timerBadge(row.nearest?.status),
        ]),
      ),
      text(
        "Nearest to a bound",
        (row) => row.nearest?.status.instrument,
        "The future or spread with least room",
      ),
      ...corridorColumns((/** @type {AssetRow} */ row) => row.nearest),
      number("Shifts", (row) => shiftsUsed(row.futuresShifts), "Futures shifts since the session"),
      number("Spread shifts", (row) => shiftsUsed(row.spreadShifts)),
      number("Margin", (row) => percent(row.marginRate), "MRcurr(1), the level-1 rate in force"),
      text("Pending", (row) => [
        row.proposals.length > 0 &&
          badge(
            "notice",
            row.proposals.length > 1 ? `${row.proposals.length} overrides` : "override",
          ),
        row.hasPendingParameters && badge("plain", "parameters"),
      ]),
    ],
    (row) => (row.concerns.serious > 0 || row.halt ? "danger" : isPressed(row) && "warning"),
  );
