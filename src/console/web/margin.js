// Pasted positions: what they need, the scenario that sets it, and the loss across prices.

import { html, svg } from "./dom.js";
import { ABSENT, model } from "./format.js";
import { along, banner, legend, nothing, panel, quoted } from "./parts.js";
import { number, sortedBy, table, text } from "./table.js";
import { ticks } from "./term-structure.js";

/** @import { Child } from "./dom.js" */
/** @import { Column } from "./table.js" */
/** @import { MarginAccount, MarginUnit, MarginView } from "./views.js" */

const PLOT_PIXELS = 220;
const AXIS_PIXELS = 40;
/** Where the edges are drawn, on the scale of the margin rate. They lie much further out. */
const EDGE = 1.3;
const MAX_UNITS = 12;

/** The form stands outside the part of the page that is redrawn, so typing is never disturbed. */
export const positionsForm = /** @type {HTMLFormElement} */ (document.querySelector("#positions"));
positionsForm.addEventListener("submit", (event) => event.preventDefault());

/**
 * Positions go in a body, so that no address or log holds them.
 * @type {() => {query: string, body: string}}
 */
export function marginRequest() {
  const form = new FormData(positionsForm);
  const choices = ["category", "offsets", "shifts"].map((name) => [name, String(form.get(name))]);
  return { query: `?${new URLSearchParams(choices)}`, body: String(form.get("positions")) };
}

/**
 * A sum with its thousands apart. An exact one keeps every digit.
 * @type {(sum: string | number) => string}
 */
const roubles = (sum) =>
  (typeof sum === "string" ? sum : sum.toFixed(2))
    .replace(/^-(?=0\.00$)/, "")
    .replace(/\B(?=(\d{3})+\.)/g, "\u202f");

/** @type {(view: MarginView) => Child} */
export function marginPage({ accounts, problems }) {
  const faults = accounts.flatMap(({ answer, faults }) =>
    faults.map((fault) => `${answer.account}: ${fault}`),
  );
  const units = accounts.flatMap((account) => account.units.map((unit) => ({ account, unit })));
  const isCut =
    units.length > MAX_UNITS ||
    accounts.some(({ faults, offsetsSaved }) => faults.length === 0 && offsetsSaved === null);
  return [
    html(
      "div",
      { id: "problems" },
      [...problems, ...faults].map((problem) => banner("danger", quoted(problem))),
    ),
    accounts.length > 0
      ? accountsPanel(accounts)
      : panel("margins", "Margin", "", nothing("Paste a table of positions, with its header.")),
    units.slice(0, MAX_UNITS).map(({ account, unit }, index) => unitPanel(account, unit, index)),
    isCut && nothing("Only the first units are drawn; `clearing margin --explain` gives them all."),
  ];
}

/** @type {(accounts: MarginAccount[]) => Element} */
function accountsPanel(accounts) {
  /** @type {(title: string, pick: (account: MarginAccount) => string | null | undefined) => Column<MarginAccount>[]} */
  const sums = (title, pick) =>
    accounts.some(pick)
      ? [
          sortedBy(
            (account) => Number(pick(account) ?? 0),
            number(title, (account) => roubles(pick(account) ?? ABSENT)),
          ),
        ]
      : [];
  const rows = table(
    accounts,
    [
      text("Account", ({ answer }) => quoted(answer.account)),
      ...sums("Initial margin", ({ answer }) => answer.initialMargin),
      ...sums("After the shifts", ({ answer }) => answer.whatIfMargin),
      ...sums("Offsets saved", ({ offsetsSaved }) => offsetsSaved),
      ...sums("Variation margin", ({ answer }) => answer.variationMargin),
    ],
    ({ faults }) => faults.length > 0 && "danger",
  );
  return panel("margins", "Margin", "in roubles; this engine's figure, not NCC's", rows);
}

/** @type {(account: MarginAccount, unit: MarginUnit, index: number) => Element} */
function unitPanel({ answer }, unit, index) {
  const rows = table(unit.futures, [
    text("Future", ({ working }) => html("span", { class: "code" }, working.future)),
    number("Price", ({ working }) => model(working.price), "in the scenario that binds"),
    number("Loss", ({ working }) => roubles(working.loss), "with its options"),
    number("Alone", ({ working }) => roubles(working.marginAlone), "its margin with no offsets"),
    text("Margin rate", ({ levels }) => levels),
    text("Scenario", ({ scenario }) => scenario),
  ]);
  const when = answer.whatIfMargin ? " after the shifts" : "";
  const title = [quoted(answer.account), `, ${unit.name}: ${roubles(unit.working.margin)}${when}`];
  const key = legend([
    ["price", "loss"],
    ["ask", "margin"],
  ]);
  return panel(
    `unit-${index}`,
    html("span", {}, title),
    `set by ${unit.setBy}`,
    html("div", { class: "unit" }, html("figure", {}, key, lossChart(unit)), rows),
  );
}

/** @type {(unit: MarginUnit) => Element} */
function lossChart({ working: { losses, margin, binding, priceMove }, futures }) {
  const [least, most] = [Math.min(0, ...losses), Math.max(margin, ...losses)];
  const room = 0.05 * (most - least) || 1;
  const [low, high] = [least - room, most + room];
  /** @type {(share: number) => string} */
  const x = (share) => along(share, -EDGE - 0.1, EDGE + 0.1);
  /** @type {(loss: number) => number} */
  const y = (loss) => (PLOT_PIXELS * (high - loss)) / (high - low);
  /** @type {(kind: string, loss: number) => Element} */
  const level = (kind, loss) => svg("line", { class: kind, x2: "100%", y1: y(loss), y2: y(loss) });
  /** @type {(kind: string, share: number, loss: number | undefined) => Child} */
  const dot = (kind, share, loss) =>
    loss !== undefined && svg("circle", { class: kind, cx: x(share), cy: y(loss), r: 4 });
  /** @type {(share: number, label: string, line?: number) => Element} */
  const below = (share, label, line = 1) =>
    svg("text", { class: "below", x: x(share), y: PLOT_PIXELS + 17 * line }, label);

  // The futures of one asset move together, so the first one's price can stand for them.
  const first = futures[0]?.working;
  const priced = futures.every(({ working }) => working.asset === first?.asset) && first;
  const points = losses.slice(1, -1).map((loss, point) => ({ share: point / 10 - 1, loss }));
  const edges = { MARGIN_BINDING_LOWER_EDGE: -EDGE, MARGIN_BINDING_UPPER_EDGE: EDGE };
  const bindsAt = priceMove ?? new Map(Object.entries(edges)).get(binding);
  return svg(
    "svg",
    {
      class: "chart",
      height: PLOT_PIXELS + AXIS_PIXELS,
      role: "img",
      "aria-label": "Loss across prices",
    },
    ticks(low, high).map((tick) => [
      level("grid", tick),
      svg("text", { class: "beside", x: -8, y: y(tick) }, model(tick)),
    ]),
    level("centre", 0),
    level("ask dashed", margin),
    points.map(({ share, loss }, point) => {
      const next = points[point + 1] ?? { share, loss };
      return svg("line", {
        class: "price",
        x1: x(share),
        y1: y(loss),
        x2: x(next.share),
        y2: y(next.loss),
      });
    }),
    dot("price", -EDGE, losses[0]),
    dot("price", EDGE, losses.at(-1)),
    bindsAt !== undefined && dot("ask", bindsAt, margin),
    [-1, 0, 1].map((share) => {
      const price = priced ? priced.prices[11 + 10 * share] : undefined;
      return below(share, price === undefined ? `${100 * share}%` : model(price));
    }),
    [-EDGE, EDGE].map((share) => below(share, "edge", 2)),
    below(0, priced ? `price of ${priced.future}` : "share of the margin rate", 2),
  );
}
