// Each option series' curve over its bid and ask intervals. The server draws the pictures.

import { html } from "./dom.js";
import { clock, counted, words } from "./format.js";
import { aside, assetLink, badge, matches, nothing, panel } from "./parts.js";

/** @import { Child } from "./dom.js" */
/** @import { Context, Curve, VolatilityView } from "./views.js" */

/** @type {(view: VolatilityView, context: Context) => Child} */
export function volatilityPage({ curves }, { filter }) {
  const shown = curves.filter((curve) => matches(filter, curve.series, curve.asset));
  const none =
    curves.length > 0 ? "No series or asset has such a code." : "No option series is listed.";
  const note = curves.length > 0 && `${shown.length} of ${curves.length} series, as last published`;
  return panel("smiles", "Volatility", note, shown.length > 0 ? smiles(shown) : nothing(none));
}

/** @type {(curves: Curve[]) => Element} */
export const smiles = (curves) => html("div", { class: "smiles" }, curves.map(smile));

/** @type {(curve: Curve) => Element} */
function smile({ series, asset, changeSequence, time, parameters, outcome, report }) {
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
  return html(
    "figure",
    {},
    html("img", { loading: "lazy", width: 640, height: 380, alt: `The smile of ${series}`, src }),
    html(
      "figcaption",
      {},
      assetLink(asset),
      aside(time && `at ${clock(time)}`),
      aside(values.join(" · ")),
      outcome !== "FIT_OUTCOME_FITTED" && badge("notice", words(outcome, "FIT_OUTCOME")),
      warnings,
    ),
  );
}
