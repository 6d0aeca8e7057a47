// One base asset: its bounds, why its prices are what they are, and what has happened to it today.

import { html } from "./dom.js";
import { explanationPanel } from "./explanation.js";
import { clock, day, exact, model, nearStep, percent } from "./format.js";
import { aside, assetLink, banner, nothing, number, panel } from "./parts.js";
import { table, text, tile, tiles } from "./parts.js";
import { proposalsPanel } from "./proposals.js";
import { corridorColumns, feedTile, haltText } from "./status.js";
import { shiftsUsed, stateBadge, timerBadge } from "./status.js";
import { termStructurePanel } from "./term-structure.js";
import { timeLinePanel } from "./time-line.js";
import { smiles } from "./volatility.js";

/** @import { Child } from "./dom.js" */
/** @import { Column } from "./parts.js" */
/** @import { AssetView, Context, ContractBounds, Instrument } from "./views.js" */

/** @type {(view: AssetView, context: Context) => Child} */
export function assetPage(view, { contract }) {
  const { row, bounds } = view;
  const instruments = new Map(view.instruments.map((each) => [each.status.instrument, each]));
  const pending = "Changed parameters are waiting for the next session or a recalculation.";
  return [
    html("h1", {}, row.code, stateBadge(row.state), row.halt && aside(haltText(row.halt))),
    html("div", {}, row.hasPendingParameters && banner("notice", pending)),
    tiles(
      tile("Spot", model(bounds.spot), `bounds from ${day(bounds.sessionDate)}`),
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
    proposalsPanel(row.proposals),
    timeLinePanel(view.day),
    view.curves.length > 0 && panel("smiles", "Volatility", "", smiles(view.curves)),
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
      text("State", ({ status }) => [stateBadge(status.state), timerBadge(status)]),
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
function riskPanel({ bounds }) {
  /** @type {(level: number) => (contract: ContractBounds) => Child} */
  const marketRisk =
    (level) =>
    ({ marketRisk, minStep }) => {
      const range = marketRisk[level - 1];
      return range && `${nearStep(range.lower, minStep)} … ${nearStep(range.upper, minStep)}`;
    };
  const rows = table(bounds.contracts, [
    text("Contract", (each) => each.contract),
    number("Days", (each) => each.termDays, "τ, from the session's date"),
    number("Risk centre", (each) => nearStep(each.riskCentre, each.minStep), "RC"),
    ...[1, 2, 3].map((level) => number(`Market risk, level ${level}`, marketRisk(level))),
    number(
      "Interest risk",
      ({ interestRisk: risk }) => `${risk.lower.toFixed(4)} … ${risk.upper.toFixed(4)}`,
    ),
  ]);
  return panel("risk", "Risk bounds", "rounded for display", rows);
}
