// An asset's settlement prices by expiry, each inside its corridor and its market-risk bounds.

import { svg } from "./dom.js";
import { model } from "./format.js";
import { along, legend, panel } from "./parts.js";

/** @import { Child } from "./dom.js" */
/** @import { ContractBounds, Instrument } from "./views.js" */

const PLOT_PIXELS = 290;
const AXIS_PIXELS = 38;
const MAX_LABELS = 10;
/** The widest bar, as a share of the chart's width. */
const MAX_BAR_SHARE = 0.09;

/**
 * Round values, about six of them, that cover a range.
 * @type {(low: number, high: number) => number[]}
 */
export function ticks(low, high) {
  const rough = (high - low) / 7;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

/** @type {(contracts: ContractBounds[], instruments: Map<string, Instrument>) => Element} */
export function termStructurePanel(contracts, instruments) {
  const ranges = contracts.flatMap((contract) => [contract.corridor, ...contract.marketRisk]);
  const ends = ranges.flatMap(({ lower, upper }) => [Number(lower), Number(upper)]);
  const margin = (Math.max(...ends) - Math.min(...ends)) * 0.04;
  const [low, high] = [Math.min(...ends) - margin, Math.max(...ends) + margin];
  const width = Math.min(MAX_BAR_SHARE, 0.7 / contracts.length);
  /** @type {(index: number, offset?: number) => string} */
  const x = (index, offset = 0) => along((index + 0.5) / contracts.length + offset * width, 0, 1);
  /** @type {(price: number | string) => number} */
  const y = (price) =>
    PLOT_PIXELS * Math.min(1, Math.max(0, (high - Number(price)) / (high - low)));

  /** @type {(contract: ContractBounds, index: number) => Child} */
  const column = ({ contract, corridor, marketRisk, settlementPrice, termDays }, index) => {
    /** @type {(kind: string, range: {lower: number | string, upper: number | string}, share: number) => Element} */
    const bar = (kind, { lower, upper }, share) =>
      svg("rect", {
        class: kind,
        x: x(index, -share / 2),
        width: along(share * width, 0, 1),
        y: y(upper),
        height: y(lower) - y(upper),
      });
    /** @type {(side: string, price: string | undefined, from: number, to: number) => Child} */
    const quote = (side, price, from, to) =>
      price &&
      svg("line", {
        class: side,
        x1: x(index, from),
        x2: x(index, to),
        y1: y(price),
        y2: y(price),
      });
    const quotes = instruments.get(contract)?.status.quotes;
    return svg(
      "g",
      {},
      svg(
        "title",
        {},
        `${contract}: ${settlementPrice}, corridor ${corridor.lower} to ${corridor.upper}`,
      ),
      marketRisk.map((range, level) => bar(`risk-${level + 1}`, range, 1)).reverse(),
      bar("corridor", corridor, 0.44),
      quote("bid", quotes?.bid, -0.5, 0),
      quote("ask", quotes?.ask, 0, 0.5),
      index % Math.ceil(contracts.length / MAX_LABELS) === 0 && [
        svg("text", { class: "below code", x: x(index), y: PLOT_PIXELS + 16 }, contract),
        svg("text", { class: "below", x: x(index), y: PLOT_PIXELS + 32 }, `${termDays} d`),
      ],
    );
  };

  const points = contracts.map((each, index) => ({ x: x(index), y: y(each.settlementPrice) }));
  const chart = svg(
    "svg",
    {
      class: "chart",
      height: PLOT_PIXELS + AXIS_PIXELS,
      role: "img",
      "aria-label": "Term structure",
    },
    ticks(low, high).map((tick) => [
      svg("line", { class: "grid", x2: "100%", y1: y(tick), y2: y(tick) }),
      svg("text", { class: "beside", x: -8, y: y(tick) }, model(tick)),
    ]),
    contracts.map(column),
    points.map((point, index) => {
      const next = points[index + 1] ?? point;
      return [
        svg("line", { class: "price", x1: point.x, y1: point.y, x2: next.x, y2: next.y }),
        svg("circle", { class: "price", cx: point.x, cy: point.y, r: 3.5 }),
      ];
    }),
  );
  const key = legend([
    ["price", "settlement price"],
    ["bid", "bid"],
    ["ask", "ask"],
    ["corridor", "corridor"],
    ["risk-1", "market risk, level 1"],
    ["risk-2", "2"],
    ["risk-3", "3"],
  ]);
  return panel("term-structure", "Term structure", key, chart);
}
