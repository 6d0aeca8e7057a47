// How an instrument stands: whether it trades, where its quotes are in its corridor, and its timer.

import { html, svg } from "./dom.js";
import { clock, exact, since, until, words } from "./format.js";
import { along, aside, badge, tile } from "./parts.js";

/** @import { Child } from "./dom.js" */
/** @import { Tone } from "./parts.js" */
/** @import { Column } from "./table.js" */
/** @import { FeedStatus, Halt, Instrument, InstrumentStatus, Shifts } from "./views.js" */

/** @type {Record<string, Tone>} */
const STATE_TONES = { trading: "good", halted: "danger", clearing: "notice" };

/**
 * Nothing about an asset in trouble is green.
 * @type {(state: string, isTroubled?: boolean) => Element}
 */
export function stateBadge(state, isTroubled) {
  const name = words(state, "TRADING_STATE");
  const tone = STATE_TONES[name] ?? "plain";
  return badge(isTroubled && tone === "good" ? "plain" : tone, name);
}

/** @type {(halt: Halt) => string} */
export function haltText(halt) {
  if (halt.byHand) return `by ${halt.byHand.caller} · ${halt.byHand.reason}`;
  const cause = halt.causeAsset === halt.asset ? "" : ` of ${halt.causeAsset}`;
  return `until ${clock(halt.resumeTime)} · ${words(halt.reason, "HALT_REASON")}${cause}`;
}

/** @type {(direction: string) => string} */
export const arrow = (direction) => (direction === "DIRECTION_UP" ? "▲" : "▼");

/** @type {(status: InstrumentStatus | undefined) => Child} */
export function timerBadge(status) {
  const timer = status?.timers[0];
  return timer && badge("warning", `${arrow(timer.direction)} shift in ${until(timer.dueTime)}`);
}

/**
 * Whether an asset has used up its shifts, so that no pressure can widen its bounds any further.
 * @type {(shifts: Shifts) => boolean}
 */
export const areSpent = ({ used, cap }) => used > 0 && used >= cap;

/** @type {(shifts: Shifts) => Element} */
export function shiftsUsed({ used, cap }) {
  if (used === 0) return aside(`0 of ${cap}`);
  return areSpent({ used, cap })
    ? badge("danger", `${used} of ${cap}`)
    : html("b", {}, `${used} of ${cap}`);
}

/**
 * The corridor as a bar, with the zones in which an order presses, and the best bid and ask.
 * @type {(instrument: Instrument) => Element}
 */
function gauge({ corridor, status }) {
  const [lower, upper] = [Number(corridor.lower), Number(corridor.upper)];
  const zone = along(status.pressingGap ?? 0, 0, upper - lower);
  const zoneStart = along(upper - (status.pressingGap ?? 0), lower, upper);
  /** @type {(side: string, price: string | undefined, top: number) => Child} */
  const mark = (side, price, top) => {
    const x = price && along(Number(price), lower, upper);
    return x && svg("line", { class: side, x1: x, x2: x, y1: top, y2: top + 9 });
  };
  const { bid, ask } = status.quotes ?? {};
  return svg(
    "svg",
    { class: "gauge", role: "img" },
    svg("title", {}, `bid ${bid ?? "none"}, ask ${ask ?? "none"}`),
    svg("rect", { class: "track", y: 4, height: 8, width: "100%" }),
    svg("line", { class: "centre", x1: "50%", x2: "50%", y1: 4, y2: 12 }),
    svg("rect", { class: "zone", y: 4, height: 8, width: zone }),
    svg("rect", { class: "zone", y: 4, height: 8, width: zone, x: zoneStart }),
    mark("ask", ask, -1),
    mark("bid", bid, 8),
  );
}

/**
 * The smaller of the two gaps, and its share of the corridor's half-width, in percent.
 * @type {(instrument: Instrument) => {gap: string | undefined, share: number, isUp: boolean}}
 */
function room({ corridor, status: { upperGap, lowerGap } }) {
  const isUp = Number(upperGap ?? Infinity) <= Number(lowerGap ?? Infinity);
  const gap = isUp ? upperGap : lowerGap;
  const share = (200 * Number(gap)) / (Number(corridor.upper) - Number(corridor.lower));
  return { gap, share, isUp };
}

/** @type {(instrument: Instrument) => Child} */
function roomText(instrument) {
  const { gap, share, isUp } = room(instrument);
  return (
    gap && [
      exact(gap, instrument.decimals),
      html("span", { class: "share" }, `${share.toFixed(0)}% ${isUp ? "▲" : "▼"}`),
    ]
  );
}

/**
 * Where the best order is in the corridor, from −100 at its lower bound to 100 at its upper.
 * @type {(instrument: Instrument) => number}
 */
function place(instrument) {
  const { share, isUp } = room(instrument);
  return isUp ? 100 - share : share - 100;
}

/**
 * The columns that set an instrument's quotes against its corridor.
 * @type {<Row>(pick: (row: Row) => Instrument | null) => Column<Row>[]}
 */
export function corridorColumns(pick) {
  /** @type {Column<Instrument>[]} */
  const columns = [
    { title: "Lower", isNumber: true, cell: (each) => exact(each.corridor.lower, each.decimals) },
    { title: "Quotes", cell: gauge, key: place, hint: "An order in a shaded end presses" },
    { title: "Upper", isNumber: true, cell: (each) => exact(each.corridor.upper, each.decimals) },
    {
      title: "To the bound",
      isNumber: true,
      cell: roomText,
      key: (each) => room(each).share,
      hint: "From the best order to the nearer bound: in price, and as a share of the half-width",
    },
  ];
  return columns.map(({ title, isNumber, hint, cell, key }) => ({
    title,
    isNumber,
    hint,
    cell: (row) => {
      const instrument = pick(row);
      return instrument && cell(instrument);
    },
    key:
      key &&
      ((row) => {
        const instrument = pick(row);
        return instrument ? key(instrument) : undefined;
      }),
  }));
}

/** @type {(feeds: FeedStatus[]) => Element} */
export function feedTile(feeds) {
  const byAge = feeds.toSorted((a, b) => Date.parse(a.lastBatchTime) - Date.parse(b.lastBatchTime));
  const oldest = byAge[0];
  if (!oldest) return tile("Feed age", "no feed", "nothing is monitored", "danger");
  const age = oldest.lastBatchTime ? since(oldest.lastBatchTime) : "no data";
  /** @type {(some: FeedStatus[]) => string} */
  const names = (some) => some.map((feed) => words(feed.segment, "SEGMENT")).join(", ");
  const doubted = feeds.filter((feed) => !feed.trusted);
  if (doubted.length > 0) return tile("Feed age", age, `not trusted: ${names(doubted)}`, "danger");
  if (feeds.some((feed) => feed.segment === "SEGMENT_DERIVATIVES")) {
    return tile("Feed age", age, names(feeds));
  }
  return tile("Feed age", age, "no derivatives feed", "danger");
}
