// Keeps the page that the address names up to date, and says so plainly when it cannot.

import { assetPage } from "./asset.js";
import { listenForChoices } from "./choices.js";
import { html, show } from "./dom.js";
import { clock, dateAndTime, day, setExchangeTime, span } from "./format.js";
import { marginPage, marginRequest, positionsForm } from "./margin.js";
import { marketPage } from "./market.js";
import { banner, quoted } from "./parts.js";
import { ratesPage } from "./rates.js";
import { SMILE, volatilityPage } from "./volatility.js";

/** @import { Child } from "./dom.js" */
/** @import { Context, Frame } from "./views.js" */

const REFRESH_MILLISECONDS = 1000;
/** Figures that have not been confirmed for this long are marked as stale. */
const STALE_MILLISECONDS = 4000;
const TIMEOUT_MILLISECONDS = 10_000;
const SIGNED_OUT = "Access refused";

/** @type {Map<string, (view: never, context: Context) => Child>} */
const PAGES = new Map(
  Object.entries({
    market: marketPage,
    asset: assetPage,
    volatility: volatilityPage,
    margin: marginPage,
    rates: ratesPage,
  }),
);

/** @type {(selector: string) => HTMLElement} */
const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

const filter = /** @type {HTMLInputElement} */ (find("#filter"));

/** @type {{frame: Frame, view: never, arrival: number} | undefined} */
let latest;
/** @type {{sign: string, cause: string} | undefined} */
let failure;
let following = new AbortController();

function route() {
  const [, name = "", asset = "", contract = ""] = location.hash.split("/");
  const page = PAGES.has(name) ? name : "market";
  // Codes have no characters that an address escapes.
  const path = page === "asset" ? `asset?${new URLSearchParams({ code: asset })}` : page;
  return { page, path, asset, contract };
}

/** @type {(path: string, signal: AbortSignal) => Promise<void>} */
async function refresh(path, signal) {
  try {
    const posted = path === "margin" ? marginRequest() : undefined;
    const response = await fetch(`console/views/${path}${posted?.query ?? ""}`, {
      method: posted ? "POST" : "GET",
      body: posted?.body ?? null,
      signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MILLISECONDS)]),
    });
    if (response.ok) {
      latest = { ...(await response.json()), arrival: Date.now() };
      failure = undefined;
    } else {
      failure = { sign: refusalSign(response.status), cause: (await response.text()).trim() };
    }
  } catch {
    if (!signal.aborted) failure = { sign: "Disconnected", cause: "The server does not answer" };
  }
}

/** @type {(status: number) => string} */
function refusalSign(status) {
  if (status === 401 || status === 403) return SIGNED_OUT;
  return status === 404 ? "Not found" : "Unavailable";
}

/** @type {(path: string, signal: AbortSignal) => Promise<void>} */
async function follow(path, signal) {
  while (!signal.aborted) {
    await refresh(path, signal);
    if (!signal.aborted) draw();
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MILLISECONDS));
  }
}

function draw() {
  if (latest) {
    const { page, contract } = route();
    try {
      setExchangeTime(latest.frame.timeZone, latest.frame.server.time);
      const content = PAGES.get(page)?.(latest.view, {
        frame: latest.frame,
        filter: filter.value,
        contract,
      });
      show(find("main"), [html("div", {}, notices(latest.frame)), content]);
      show(find("#server"), serverFacts(latest.frame));
    } catch (error) {
      failure = { sign: "Cannot draw", cause: String(error) };
      reportError(error);
    }
  }
  drawLink();
}

function drawLink() {
  const age = latest ? Date.now() - latest.arrival : 0;
  const silence = { sign: "Stale", cause: "The server is slow to answer" };
  const trouble = failure ?? (age > STALE_MILLISECONDS ? silence : undefined);
  document.body.dataset.link = trouble ? "lost" : latest ? "live" : "waiting";
  const sign = trouble?.sign ?? (latest ? "Live" : "Connecting");
  const { page, asset } = route();
  document.title = `${trouble ? `${sign} · ` : ""}${asset || page} · Clearing console`;
  show(find("#link"), sign);
  const shown = latest && `What you see is from ${clock(latest.frame.server.time)}`;
  show(
    find("#alarm"),
    trouble && [
      html("b", {}, `${sign}. `),
      quoted(trouble.cause),
      shown && `. ${shown}, ${span(age)} ago. Trying again.`,
      trouble.sign === SIGNED_OUT && html("a", { href: "sign-in" }, "Sign in"),
    ],
  );
}

/** @type {(frame: Frame) => Child} */
const serverFacts = ({ server, timeZone, caller }) => [
  html(
    "form",
    { method: "post", action: "sign-out", hidden: !caller && "" },
    caller && [quoted(caller), html("button", {}, "Sign out")],
  ),
  html("span", {}, `record ${server.sequence}`),
  html("span", {}, server.simulatedClock ? `${timeZone}, simulated` : timeZone),
  html("time", { datetime: server.time }, dateAndTime(server.time)),
];

/** @type {(frame: Frame) => Child} */
function notices({ server, missedSession: missed, latestSession }) {
  const skipped = new Set(latestSession?.faults.map((fault) => fault.asset));
  return [
    server.problem && banner("danger", "The server is not ready: ", quoted(server.problem)),
    server.role === "REPLICA_ROLE_STANDBY" &&
      banner(
        "notice",
        "This replica is a standby, so it has no quotes or timers. ",
        server.leaderAddress ? `The leader is ${server.leaderAddress}.` : "It knows of no leader.",
      ),
    missed &&
      banner(
        "danger",
        `The ${missed.session} session of ${day(missed.date)} did not run: `,
        quoted(missed.cause),
      ),
    skipped.size > 0 &&
      banner("warning", `The latest session skipped ${[...skipped].join(", ")} for faults.`),
  ];
}

let followedPath = "";

function navigate() {
  const { page, path } = route();
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#/${page}` ? "page" : null;
  }
  filter.hidden = page !== "market" && page !== "volatility";
  positionsForm.hidden = page !== "margin";
  if (path === followedPath) {
    draw();
    document.querySelector("#explanation")?.scrollIntoView({ block: "nearest" });
    return;
  }
  following.abort();
  [following, followedPath] = [new AbortController(), path];
  latest = failure = undefined;
  show(find("main"), null);
  drawLink();
  void follow(path, following.signal);
}

addEventListener("hashchange", navigate);
addEventListener("keydown", (event) => {
  if (event.key === "/" && !filter.hidden && event.target !== filter) {
    event.preventDefault();
    filter.select();
  }
});
listenForChoices((name) => {
  draw();
  if (name === SMILE) document.getElementById(SMILE)?.scrollIntoView({ block: "nearest" });
});
filter.addEventListener("input", draw);
setInterval(drawLink, REFRESH_MILLISECONDS);
navigate();
