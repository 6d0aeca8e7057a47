// The pieces that every page is made of.

import { html } from "./dom.js";

/** @import { Child, Children } from "./dom.js" */

/** @typedef {"good" | "warning" | "danger" | "notice" | "plain"} Tone */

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
