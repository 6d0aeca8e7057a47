// One base asset: its bounds, why its prices are what they are, and what has happened to it today.

import { concernBadge, concernsPanel } from "./concerns.js";
import { html } from "./dom.js";
import { explanationPanel } from "./explanation.js";
import { clock, day, exact, model, nearStep, percent, words } from "./format.js";
import { aside, assetLink, banner, nothing, panel, tile, tiles } from "./parts.js";
import { filteredBy, number, table, text } from "./table.js";
import { proposalsPanel } from "./proposals.js";
import { corridorColumns, feedTile, haltText } from "./status.js";
import { shiftsUsed, stateBadge, timerBadge } from "./status.js";
import { termStructurePanel } from "./term-structure.js";
import { timeLinePanel } from "./time-line.js";
import { curvesPanel } from "./volatility.js";

/** @import { Child } from "./dom.js" */
/** @import { Column } from "./table.js" */
/** @import { AssetView, Context, ContractBounds, Instrument } from "./views.js" */

/** @type {(view: AssetView, context: Context) => Child} */
export function assetPage(view, { contract }) {
  const { row, bounds } = view;
  const instruments = new Map(view.instruments.map((each) => [each.status.instrument, each]));
  const pending = "Changed parameters are waiting for the next session or a recalculation.";
  const inForce = bounds.termDate ? `, for ${day(bounds.termDate)}` : "";
  return [
    html(
      "h1",
      {},
      row.code,
      concernBadge(row),
      stateBadge(row.state, row.concerns.serious > 0),
      row.halt && aside(haltText(row.halt)),
    ),
    concernsPanel(view.concerns),
    html("div", {}, row.hasPendingParameters && banner("notice", pending)),
    tiles(
      tile("Spot", model(bounds.spot), `bounds from ${day(bounds.sessionDate)}${inForce}`),
      ...bounds.currentMarginRates.map((rate, level) =>
        tile(`Margin rate, level ${level + 1}`, percent(rate)),
      ),
      tile(
        "Futures shifts",
        shiftsUsed(row.futuresShifts),
        `bounds set at ${clock(bounds.updateTime)}`,
      ),
      tile("Spread shifts", shiftsUsed(row.spreadShifts)),
      feedTile(view.feeds),
    ),
    bounds.contracts.length === 0
      ? panel("instruments", "Corridors", "", nothing("The asset is dormant: it has no contracts."))
      : [
          corridorsPanel(view),
          html(
            "div",
            { class: "pair" },
            termStructurePanel(bounds.contracts, instruments),
            explanationPanel(view, contract),
          ),
          riskPanel(view),
        ],
    proposalsPanel([...view.heldCommands, ...row.proposals]),
    timeLinePanel(view.day),
    view.curves.length > 0 && curvesPanel(view.curves),
  ];
}

/** @type {(view: AssetView) => Element} */
function corridorsPanel({ row, bounds, instruments }) {
  const prices = new Map(bounds.contracts.map((each) => [each.contract, each.settlementPrice]));
  const centres = new Map(bounds.spreads.map((each) => [each.spread, each.centre]));
  /** @type {(title: string, pick: (status: Instrument["status"]) => string | undefined) => Column<Instrument>} */
  const price = (title, pick) => number(title, (each) => exact(pick(each.status), each.decimals));
  const rows = table(
    instruments,
    [
      text("Instrument", ({ status: { instrument: code } }) =>
        prices.has(code) ? assetLink(row.code, code) : code,
      ),
      filteredBy(
        ({ status }) => [
          words(status.state, "TRADING_STATE"),
          status.timers.length > 0 && "pressing",
        ],
        text("State", ({ status }) => [stateBadge(status.state), timerBadge(status)]),
      ),
      price("Settlement", ({ instrument }) => prices.get(instrument) ?? centres.get(instrument)),
      price("Bid", ({ quotes }) => quotes?.bid),
      price("Ask", ({ quotes }) => quotes?.ask),
      price("Last", ({ quotes }) => quotes?.last),
      ...corridorColumns((/** @type {Instrument} */ instrument) => instrument),
    ],
    ({ status }) => Boolean(status.timers.length) && "warning",
  );
  return panel("instruments", "Corridors", "futures, then calendar spreads", rows);
}

/** @type {(view: AssetView) => Element} */
function riskPanel({ bounds, margins }) {
  const own = new Map(margins.map((each) => [each.contract, each]));
  /** @type {(level: number) => (contract: ContractBounds) => Child} */
  const marketRisk =
    (level) =>
    ({ marketRisk, minStep }) => {
      const range = marketRisk[level - 1];
      return range && `${nearStep(range.lower, minStep)} … ${nearStep(range.upper, minStep)}`;
    };
  const rows = table(bounds.contracts, [
    text("Contract", (each) => each.contract),
    number("Days", (each) => each.termDays, "τ, to delivery or the last trading day"),
    number("Scale", (each) => nearStep(each.scale, each.minStep), "|Spot|, MinPrice or IM"),
    number("Risk centre", (each) => nearStep(each.riskCentre, each.minStep), "RC"),
    ...[1, 2, 3].map((level) => number(`Market risk, level ${level}`, marketRisk(level))),
    number(
      "Interest risk",
      ({ interestRisk: risk }) => `${risk.lower.toFixed(4)} … ${risk.upper.toFixed(4)}`,
    ),
    number("Buy margin", (each) => own.get(each.contract)?.buyMargin, "roubles a contract"),
    number("Sell margin", (each) => own.get(each.contract)?.sellMargin, "roubles a contract"),
  ]);
  return panel("risk", "Risk bounds and margins", "bounds are rounded for display", rows);
}
