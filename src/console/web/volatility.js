// How well each option series' curve fits its quotes, the worst first, and the smile of the one that
// the reader picks. The server draws the picture.

import { chooser, chosen } from "./choices.js";
import { html } from "./dom.js";
import { clock, counted, words } from "./format.js";
import { aside, assetLink, badge, matches, nothing, panel } from "./parts.js";
import { filteredBy, number, sortedBy, table, text } from "./table.js";

/** @import { Child } from "./dom.js" */
/** @import { Context, Curve, VolatilityView } from "./views.js" */

/** The choice of a series, and the element that shows its smile. */
export const SMILE = "smile";

/**
 * The outcomes in which a curve does not show the market that is quoted.
 * @type {Curve["outcome"][]}
 */
const FAILURES = ["FIT_OUTCOME_NO_CURVE", "FIT_OUTCOME_NOT_MONOTONE", "FIT_OUTCOME_CLIPPED"];

/** @type {(curve: Curve) => boolean} */
const hasFailed = ({ outcome }) => FAILURES.includes(outcome);

/** @type {(curve: Curve) => number | undefined} */
const shareInside = ({ report }) =>
  report?.twoSidedCount ? report.insideCount / report.twoSidedCount : undefined;

/** @type {(curve: Curve) => number | undefined} */
const worstMiss = ({ report }) => report?.worstMisses[0]?.points;

/** @type {(a: Curve, b: Curve) => number} */
const worseFirst = (a, b) =>
  Number(hasFailed(b)) - Number(hasFailed(a)) ||
  (worstMiss(b) ?? 0) - (worstMiss(a) ?? 0) ||
  (b.report?.arbitrage.length ?? 0) - (a.report?.arbitrage.length ?? 0) ||
  (b.report?.quotedCount ?? 0) - (a.report?.quotedCount ?? 0);

/** @type {(view: VolatilityView, context: Context) => Child} */
export function volatilityPage({ curves }, { filter }) {
  const shown = curves.filter((curve) => matches(filter, curve.series, curve.asset));
  const none =
    curves.length > 0 ? "No series or asset has such a code." : "No option series is listed.";
  return shown.length > 0 ? curvesPanel(shown) : panel("smiles", "Volatility", "", nothing(none));
}

/** @type {(curves: Curve[]) => Element} */
export function curvesPanel(curves) {
  const picked = curves.find((curve) => curve.series === chosen(SMILE));
  const rows = table(
    curves.toSorted(worseFirst),
    [
      text("Series", ({ series }) => {
        const isPicked = series === picked?.series;
        const attributes = { class: "code", "aria-pressed": String(isPicked) };
        return chooser(SMILE, isPicked ? undefined : series, attributes, series);
      }),
      text("Asset", (curve) => assetLink(curve.asset)),
      filteredBy(states, text("Fit", verdict)),
      sortedBy(
        shareInside,
        number("Inside", inside, "Two-sided strikes at which the curve is between bid and ask"),
      ),
      number(
        "Worst miss",
        (curve) => worstMiss(curve)?.toFixed(2),
        "The furthest that the curve is from a strike's quotes, in points of volatility",
      ),
      number("At the money", ({ atTheMoneyVolatility: sigma }) => sigma && `${sigma.toFixed(1)}%`),
      number("Forward", (curve) => curve.forward),
      number("Days", (curve) => (365 * curve.years).toFixed(1), "To expiry"),
      sortedBy(
        (curve) => Date.parse(curve.time),
        text("Quotes of", (curve) => curve.time && clock(curve.time)),
      ),
    ],
    (curve) => hasFailed(curve) && "danger",
  );
  return panel(
    "smiles",
    "Volatility",
    "the worst fits come first; pick a series to see its smile",
    html("div", { class: "curves" }, html("figure", { id: SMILE }, picked && smile(picked)), rows),
  );
}

/** @type {(curve: Curve) => string | undefined} */
const inside = ({ report }) =>
  report?.twoSidedCount ? `${report.insideCount} of ${report.twoSidedCount}` : undefined;

/** @type {(curve: Curve) => (string | false)[]} */
const states = (curve) => [
  words(curve.outcome, "FIT_OUTCOME"),
  worstMiss(curve) !== undefined && "misses a quote",
  Boolean(curve.report?.arbitrage.length) && "arbitrage",
];

/** @type {(curve: Curve) => Child} */
function verdict(curve) {
  const isFitted = curve.outcome === "FIT_OUTCOME_FITTED";
  const tone = hasFailed(curve) ? "danger" : isFitted ? "plain" : "notice";
  const hasArbitrage = Boolean(curve.report?.arbitrage.length);
  return [
    badge(tone, words(curve.outcome, "FIT_OUTCOME")),
    hasArbitrage && badge("warning", "arbitrage"),
  ];
}

/** @type {(curve: Curve) => Child} */
function smile({ series, changeSequence, parameters, report }) {
  // The address changes with the curve, which makes the browser fetch the picture again.
  const src = `console/smile.svg?${new URLSearchParams({ code: series, changeSequence })}`;
  const values = Object.entries(parameters ?? {}).map(
    ([name, value]) => `${name} ${value.toFixed(3)}`,
  );
  const warnings = (report?.arbitrage ?? []).map(({ kind, strikeCount }) =>
    badge(
      "warning",
      `${words(kind, "ARBITRAGE_KIND")} arbitrage at ${counted(strikeCount, "strike")}`,
    ),
  );
  const picture = html("img", { width: 640, height: 380, alt: `The smile of ${series}`, src });
  return [
    html("a", { href: src, target: "_blank" }, picture),
    html(
      "figcaption",
      {},
      aside(values.join(" · ")),
      warnings,
      chooser(SMILE, undefined, {}, "Close"),
    ),
  ];
}
