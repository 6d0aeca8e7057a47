// The pieces that every page is made of.

import { html } from "./dom.js";
import { ABSENT } from "./format.js";

/** @import { Child, Children } from "./dom.js" */

/** @typedef {"good" | "warning" | "danger" | "notice" | "plain"} Tone */

/**
 * @template Row
 * @typedef {{title: string, cell: (row: Row) => Child, isNumber?: boolean, hint?: string}} Column
 */

/** @type {(id: string, title: Child, note: Child, ...content: Children) => Element} */
export const panel = (id, title, note, ...content) =>
  html("section", { id }, html("h2", {}, title, note && html("small", {}, note)), content);

/** @type {(...text: Children) => Element} */
export const nothing = (...text) => html("p", { class: "nothing" }, text);

/** @type {(...text: Children) => Element} */
export const aside = (...text) => html("span", { class: "aside" }, text);

/** @type {(tone: Tone, ...text: Children) => Element} */
export const badge = (tone, ...text) => html("span", { class: `badge ${tone}` }, text);

/** @type {(tone: Tone, ...text: Children) => Element} */
export const banner = (tone, ...text) => html("p", { class: `banner ${tone}` }, text);

/**
 * What a user typed. Characters that would reorder it are spelled out, as on the command line.
 * @type {(text: string) => Element}
 */
export function quoted(text) {
  const plain = text.replace(
    /\p{Bidi_Control}/gu,
    (mark) => `\\u{${mark.charCodeAt(0).toString(16)}}`,
  );
  return html("bdi", { class: "quoted" }, plain);
}

/** @type {(label: string, value: Child, note?: Child, tone?: Tone) => Element} */
export const tile = (label, value, note, tone = "plain") =>
  html(
    "div",
    { class: `tile ${tone}` },
    html("dt", {}, label),
    html("dd", {}, html("b", {}, value), note && aside(note)),
  );

/** @type {(...content: Children) => Element} */
export const tiles = (...content) => html("dl", { class: "tiles" }, content);

/** @type {(asset: string, contract?: string) => Element} */
export function assetLink(asset, contract) {
  const path = (contract ? [asset, contract] : [asset]).map(encodeURIComponent).join("/");
  return html("a", { href: `#/asset/${path}`, class: "code" }, contract ?? asset);
}

/** @type {<Row>(title: string, cell: (row: Row) => Child, hint?: string) => Column<Row>} */
export const text = (title, cell, hint) => ({ title, cell, hint });

/** @type {<Row>(title: string, cell: (row: Row) => Child, hint?: string) => Column<Row>} */
export const number = (title, cell, hint) => ({ title, cell, hint, isNumber: true });

/** @type {<Row>(rows: Row[], columns: Column<Row>[], rowClass?: (row: Row) => string | false) => Element} */
export function table(rows, columns, rowClass) {
  const head = columns.map(({ title, isNumber, hint }) =>
    html("th", { scope: "col", class: isNumber && "number", title: hint }, title),
  );
  const body = rows.map((row) =>
    html(
      "tr",
      { class: rowClass?.(row) },
      columns.map(({ cell, isNumber }) =>
        html("td", { class: isNumber && "number" }, cell(row) ?? aside(ABSENT)),
      ),
    ),
  );
  const whole = html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body));
  return html("div", { class: "scroll" }, whole);
}

/** @type {(entries: [swatch: string, label: string][]) => Element} */
export const legend = (entries) =>
  html(
    "ul",
    { class: "legend" },
    entries.map(([swatch, label]) => html("li", {}, html("i", { class: swatch }), label)),
  );

/**
 * Where a value lies between two ends, as a length for a drawing; it stops at the ends.
 * @type {(value: number, start: number, end: number) => string}
 */
export const along = (value, start, end) =>
  `${(100 * Math.min(1, Math.max(0, (value - start) / (end - start)))).toFixed(2)}%`;

/** @type {(filter: string, ...codes: string[]) => boolean} */
export const matches = (filter, ...codes) =>
  codes.some((code) => code.toLowerCase().includes(filter.trim().toLowerCase()));
