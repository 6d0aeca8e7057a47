// Why a settlement price is what it is: the steps that the session recorded, in words.

import { html } from "./dom.js";
import { ABSENT, counted, day, model, words } from "./format.js";
import { assetLink, badge, nothing, panel } from "./parts.js";
import { number, table, text } from "./table.js";

/** @import { Child } from "./dom.js" */
/** @import { AssetView, Explanation, Settlement, Step, StepWordings } from "./views.js" */

/**
 * The steps at which a limit, or the clearing house, moved the value.
 * @type {Step["kind"][]}
 */
const LIMITS = [
  "STEP_KIND_PREVIOUS_REPLACED",
  "STEP_KIND_FLOORED",
  "STEP_KIND_HELD_TO_BID",
  "STEP_KIND_HELD_TO_ASK",
  "STEP_KIND_HELD_TO_RISK_BOUNDS",
  "STEP_KIND_SPOT_HELD",
  "STEP_KIND_MANUAL",
  "STEP_KIND_MANUAL_SPOT",
];

/** No contract can have this code. */
const SPOT = "(spot)";

/** @type {(explanation: Explanation) => Child} */
function verdict({ liquidity, quotedWidth, allowedWidth }) {
  switch (liquidity) {
    case "LIQUIDITY_TIGHT":
      return [
        badge("good", "liquid"),
        `The quoted width is ${quotedWidth}, within ${allowedWidth}.`,
      ];
    case "LIQUIDITY_CROSSED":
      return [badge("warning", "liquid"), "The median bid is above the median ask."];
    case "LIQUIDITY_TWO_SIDED":
      return [
        badge("good", "liquid"),
        "It has a bid and an ask, which is all that this asset needs.",
      ];
    case "LIQUIDITY_WIDE":
      return [
        badge("plain", "not liquid"),
        `The quoted width is ${quotedWidth}, over ${allowedWidth}.`,
      ];
    default:
      return [badge("plain", "not liquid"), "It lacks a bid, an ask or a last trade."];
  }
}

/** @type {(explanation: Explanation, settlement: Settlement, wordings: StepWordings) => Child} */
function working(explanation, { prices }, wordings) {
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
        text("Section", (step) => wordings[step.kind][0]),
        text("Step", (step) => wordings[step.kind][1].replace("…", source(step))),
        number("Value", (step) => model(step.value)),
      ],
      (step) => LIMITS.includes(step.kind) && "warning",
    ),
  ];
}

/** @type {(view: AssetView, chosen: string) => Element} */
export function explanationPanel({ settlement, stepWordings }, chosen) {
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
    account(settlement, code, stepWordings),
  );
}

/** @type {(settlement: Settlement, code: string, wordings: StepWordings) => Child} */
function account(settlement, code, wordings) {
  if (code === SPOT) {
    const outcome = html("p", {}, "Spot is ", html("b", {}, model(settlement.spot)), ".");
    return [outcome, working(settlement.spotExplanation, settlement, wordings)];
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
    working(entry.explanation, settlement, wordings),
  ];
}
