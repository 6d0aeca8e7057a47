// Overrides, manual prices, manual curves, recalculations and held commands that have yet to apply.

import { clock, counted, model, percent, until, words } from "./format.js";
import { aside, assetLink, badge, nothing, panel, quoted } from "./parts.js";
import { filteredBy, number, table, text } from "./table.js";

/** @import { Child } from "./dom.js" */
/** @import { Override, Proposal } from "./views.js" */

/** @type {(values: Override) => string} */
export function overrideText({ marginRates: rates, interestRiskRates, contracts, lasting }) {
  const curve = interestRiskRates.map(({ days, rate }) => `${model(rate)} at ${days} d`);
  const parts = [
    rates && `margin rates ${[rates.level1, rates.level2, rates.level3].map(percent).join(" / ")}`,
    curve.length > 0 && `interest risk ${curve.join(", ")}`,
    ...contracts.map((each) => `${each.contract} interest risk −${each.down} / +${each.up}`),
    lasting && "lasting",
  ];
  return parts.filter(Boolean).join("; ");
}

/** @type {(proposal: Proposal) => string} */
function changeText({ change: { riskOverride, manualPrice, manualSpot, manualCurve, command } }) {
  if (command) return words(command.name, "COMMAND_KIND");
  if (riskOverride) return overrideText(riskOverride);
  if (manualCurve) return `manual curve for ${manualCurve.series}`;
  if (manualSpot) return `set Spot to ${manualSpot.spot}`;
  if (!manualPrice) return "recalculation with the pending parameters";
  const ground = words(manualPrice.ground, "MANUAL_PRICE_GROUND");
  return `settle ${manualPrice.contract} at ${manualPrice.price} (${ground})`;
}

/** @type {(proposal: Proposal) => Child} */
function subject({ asset, change: { command } }) {
  const codes = command?.assets ?? [asset];
  if (codes.length > 1) return counted(codes.length, "asset");
  return codes[0] ? assetLink(codes[0]) : "the market";
}

/** @type {(proposal: Proposal) => Child} */
function timing({ state, effectiveTime }) {
  if (state === "PROPOSAL_STATE_PROPOSED") return badge("warning", "awaits approval");
  if (!effectiveTime) return badge("notice", "at the next session");
  return [badge("notice", clock(effectiveTime)), aside(`in ${until(effectiveTime)}`)];
}

/** @type {(proposals: Proposal[]) => Element} */
export const proposalsPanel = (proposals) =>
  panel(
    "proposals",
    "Pending overrides",
    "",
    proposals.length === 0
      ? nothing("None.")
      : table(proposals, [
          number("Id", (proposal) => proposal.id),
          text("Asset", subject),
          filteredBy(
            (proposal) => [words(proposal.state, "PROPOSAL_STATE")],
            text("Applies", timing),
          ),
          text("Change", (proposal) => quoted(changeText(proposal))),
          text("Reason", (proposal) => quoted(proposal.reason)),
          text("Proposed by", (proposal) => proposal.proposer),
          text("Approved by", (proposal) => proposal.approver),
        ]),
  );
