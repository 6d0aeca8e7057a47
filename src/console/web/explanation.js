// Why a settlement price is what it is: the steps that the session recorded, in words.

import { html } from "./dom.js";
import { ABSENT, counted, day, model, words } from "./format.js";
import { assetLink, badge, nothing, number, panel, table, text } from "./parts.js";

/** @import { Child } from "./dom.js" */
/** @import { Explanation, Settlement, Step } from "./views.js" */

/**
 * Each step's section of the methodology, and its wording; "…" stands for its source.
 * @type {Record<Step["kind"], [section: string, wording: string, isLimit?: true]>}
 */
const STEPS = {
  STEP_KIND_UNSPECIFIED: ["", "Unknown step"],
  STEP_KIND_PREVIOUS_REPLACED: [
    "2.2",
    "Previous price outside its risk bounds: their midpoint",
    true,
  ],
  STEP_KIND_PREVIOUS_CARRY: ["2.3", "Expected dividends, at the previous rates"],
  STEP_KIND_PREVIOUS_DIRTY: ["2.3", "Previous value, dirty"],
  STEP_KIND_EX_DIVIDEND: ["2.3", "Less the dividends that have gone ex"],
  STEP_KIND_FLOORED: ["", "Raised to one price step", true],
  STEP_KIND_MARKET: ["2.3", "Median of bid, ask and last, dirty"],
  STEP_KIND_FOLLOWED: ["2.5", "Previous value, moved as … moved"],
  STEP_KIND_SPOT_FROM_FUTURE: ["2.5", "Spot that … implies"],
  STEP_KIND_HELD_TO_BID: ["2.4", "Held to its own bid", true],
  STEP_KIND_HELD_TO_ASK: ["2.4", "Held to its own ask", true],
  STEP_KIND_THEORETICAL: ["2.5", "Theoretical value"],
  STEP_KIND_IMPLIED_SPOT: ["2.6", "Spot that this value implies"],
  STEP_KIND_MEAN_IMPLIED_SPOT: ["2.6", "Mean of the implied Spots"],
  STEP_KIND_BASE: ["2.6", "Base for smoothing"],
  STEP_KIND_SMOOTHED: ["2.6", "The base, carried to this term"],
  STEP_KIND_CARRY: ["2.7", "Expected dividends, at this session's rates"],
  STEP_KIND_CLEAN_PRICE: ["2.7", "As a price again"],
  STEP_KIND_ROUNDED: ["2.8", "Rounded to the price step"],
  STEP_KIND_HELD_TO_RISK_BOUNDS: ["2.9", "Held inside the level-1 risk bounds", true],
  STEP_KIND_MANUAL: ["2.10", "Set by the clearing house", true],
};

/** No contract can have this code. */
const SPOT = "(spot)";

/** @type {(explanation: Explanation) => Child} */
function verdict({ liquidity, quotedWidth, allowedWidth }) {
  switch (liquidity) {
    case "LIQUIDITY_TIGHT":
      return [
        badge("good", "liquid"),
        `Twice the spread is ${quotedWidth}, within ${allowedWidth}.`,
      ];
    case "LIQUIDITY_CROSSED":
      return [badge("warning", "liquid"), "The median bid is above the median ask."];
    case "LIQUIDITY_WIDE":
      return [
        badge("plain", "not liquid"),
        `Twice the spread is ${quotedWidth}, over ${allowedWidth}.`,
      ];
    default:
      return [badge("plain", "not liquid"), "It lacks a bid, an ask or a last trade."];
  }
}

/** @type {(explanation: Explanation, settlement: Settlement) => Child} */
function working(explanation, { prices }) {
  const { bid = ABSENT, ask = ABSENT, last = ABSENT } = explanation.medians ?? {};
  const samples = counted(explanation.sampleCount, "sample");
  /** @type {(step: Step) => string} */
  const source = (step) => prices.find(({ num }) => num === step.sourceNum)?.contract ?? "Spot";
  return [
    html("p", {}, `Medians of ${samples}: bid ${bid}, ask ${ask}, last ${last}.`),
    html("p", {}, verdict(explanation)),
    table(
      explanation.steps,
      [
        text("Section", (step) => STEPS[step.kind][0]),
        text("Step", (step) => STEPS[step.kind][1].replace("…", source(step))),
        number("Value", (step) => model(step.value)),
      ],
      (step) => Boolean(STEPS[step.kind][2]) && "warning",
    ),
  ];
}

/** @type {(settlement: Settlement | null, chosen: string) => Element} */
export function explanationPanel(settlement, chosen) {
  const title = "Why this price";
  if (!settlement) {
    const note = "The asset has had no session yet: its prices are those that it opened with.";
    return panel("explanation", title, "", nothing(note));
  }
  const { asset, prices } = settlement;
  const code = chosen || (prices[0]?.contract ?? SPOT);
  const tabs = [SPOT, ...prices.map((price) => price.contract)].map((each) =>
    html("li", { class: each === code && "chosen" }, assetLink(asset, each)),
  );
  const session = `${settlement.session ?? ""} session of ${day(settlement.date)}`;
  return panel(
    "explanation",
    title,
    session,
    html("ul", { class: "tabs" }, tabs),
    account(settlement, code),
  );
}

/** @type {(settlement: Settlement, code: string) => Child} */
function account(settlement, code) {
  if (code === SPOT) {
    const outcome = html("p", {}, "Spot is ", html("b", {}, model(settlement.spot)), ".");
    return [outcome, working(settlement.spotExplanation, settlement)];
  }
  const entry = settlement.prices.find((price) => price.contract === code);
  if (!entry) return nothing("That session set no price for ", code, ".");
  const ground = entry.manualGround && words(entry.manualGround, "MANUAL_PRICE_GROUND");
  return [
    html(
      "p",
      {},
      `${code} settled at `,
      html("b", {}, entry.price),
      `, from ${entry.previousPrice}. `,
      ground && badge("warning", `by hand: ${ground}`),
    ),
    working(entry.explanation, settlement),
  ];
}
