// What the engine accepted but wants a person to look at, in the server's order.

import { html } from "./dom.js";
import { clock, counted, words } from "./format.js";
import { assetLink, badge, nothing, panel, quoted } from "./parts.js";
import { filteredBy, sortedBy, table, text } from "./table.js";

/** @import { Child } from "./dom.js" */
/** @import { AssetRow, Concern, Concerns } from "./views.js" */

/** @type {(concern: Concern) => boolean} */
export const isSerious = ({ severity }) => severity === "SEVERITY_SERIOUS";

/** @type {(concern: Concern) => string} */
const kind = ({ code }) => words(code, "CONCERN_CODE");

/** @type {(row: AssetRow) => Child} */
export const concernBadge = ({ concerns: { serious, notices } }) =>
  serious > 0
    ? badge("danger", counted(serious, "concern"))
    : notices > 0 && badge("notice", counted(notices, "notice"));

/**
 * The wrapper is there with no concerns too, so that the rest of the page keeps its place.
 * @type {(concerns: Concerns) => Element}
 */
export function concernsPanel({ shown, omittedCount }) {
  const rows = table(
    shown,
    [
      filteredBy(
        (concern) => [kind(concern)],
        text("Concern", (each) => badge(isSerious(each) ? "danger" : "notice", kind(each))),
      ),
      text("Asset", ({ asset }) => (asset ? assetLink(asset) : "the market")),
      text("What happened", (concern) => quoted(concern.message)),
      text("Severity", (concern) => words(concern.severity, "SEVERITY")),
      sortedBy(
        (concern) => Number(concern.sequence),
        text("Raised", (concern) => clock(concern.time)),
      ),
    ],
    (concern) => isSerious(concern) && "danger",
  );
  const note = "since each asset's latest session; serious and rare ones come first";
  const more = omittedCount > 0 && nothing(`${omittedCount} more are not listed.`);
  return html("div", {}, shown.length > 0 && panel("concerns", "Concerns", note, more, rows));
}
