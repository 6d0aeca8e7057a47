// Tables that sort by any column and filter by state.

import { chooser, chosen } from "./choices.js";
import { html } from "./dom.js";
import { ABSENT } from "./format.js";
import { aside, nothing } from "./parts.js";

/** @import { Child } from "./dom.js" */

/** @typedef {string | number | undefined} Key */

/**
 * A column sorts by its `key`, or else by what its cells show. The `states` of its rows are offered
 * as filters.
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Child} cell
 * @property {boolean} [isNumber]
 * @property {string} [hint]
 * @property {(row: Row) => Key} [key]
 * @property {(row: Row) => (string | false)[]} [states]
 */

/** @type {<Row>(title: string, cell: (row: Row) => Child, hint?: string) => Column<Row>} */
export const text = (title, cell, hint) => ({ title, cell, hint });

/** @type {<Row>(title: string, cell: (row: Row) => Child, hint?: string) => Column<Row>} */
export const number = (title, cell, hint) => ({ title, cell, hint, isNumber: true });

/** @type {<Row>(key: (row: Row) => Key, column: Column<Row>) => Column<Row>} */
export const sortedBy = (key, column) => ({ ...column, key });

/** @type {<Row>(states: (row: Row) => (string | false)[], column: Column<Row>) => Column<Row>} */
export const filteredBy = (states, column) => ({ ...column, states });

const collator = new Intl.Collator("en", { numeric: true });

/** @type {<Row>(column: Column<Row>, row: Row) => Key} */
function keyOf(column, row) {
  if (column.key) return column.key(row);
  const shown = html("td", {}, column.cell(row)).textContent || undefined;
  return shown && column.isNumber ? parseFloat(shown.replace("−", "-")) : shown;
}

/**
 * Rows with no value come last either way, and equal ones keep the page's own order.
 * @type {<Row>(rows: Row[], column: Column<Row>, sign: number) => Row[]}
 */
function sorted(rows, column, sign) {
  const keyed = rows.map((row) => ({ row, key: keyOf(column, row) }));
  /** @type {(key: Key) => boolean} */
  const isAbsent = (key) => key === undefined || Number.isNaN(key);
  keyed.sort(({ key: a }, { key: b }) => {
    if (isAbsent(a) || isAbsent(b)) return Number(isAbsent(a)) - Number(isAbsent(b));
    const isNumeric = typeof a === "number" && typeof b === "number";
    return sign * (isNumeric ? a - b : collator.compare(String(a), String(b)));
  });
  return keyed.map(({ row }) => row);
}

/**
 * A click sorts upwards, a second one downwards, and a third gives the page's own order back.
 * @type {<Row>(name: string, column: Column<Row>) => Element}
 */
function heading(name, { title, isNumber, hint }) {
  const [up, down] = [`+${title}`, `-${title}`];
  const order = chosen(name);
  const next = order === up ? down : order === down ? undefined : up;
  const sort = order === up ? "ascending" : order === down && "descending";
  const attributes = { scope: "col", class: isNumber && "number", title: hint, "aria-sort": sort };
  return html("th", attributes, chooser(name, next, {}, title));
}

/**
 * A button for each state that some row is in. The chosen one stays even when none is left.
 * @type {(name: string, rows: string[][]) => Element}
 */
function filters(name, rows) {
  const state = chosen(name);
  const counts = new Map(state ? [[state, 0]] : []);
  for (const each of rows.flat()) counts.set(each, (counts.get(each) ?? 0) + 1);
  /** @type {(value: string | undefined, count: number) => Element} */
  const button = (value, count) =>
    chooser(name, value, { "aria-pressed": String(value === state) }, `${value ?? "all"} ${count}`);
  const offered = [...counts].sort(([a], [b]) => collator.compare(a, b));
  return html(
    "div",
    { class: "filters", role: "group", "aria-label": "Filter by state" },
    button(undefined, rows.length),
    offered.map(([value, count]) => button(value, count)),
  );
}

/** @type {<Row>(rows: Row[], columns: Column<Row>[], rowClass?: (row: Row) => string | false) => Element} */
export function table(rows, columns, rowClass) {
  // Tables that begin with the same columns are one table to the reader, on whichever page.
  const name = columns
    .slice(0, 3)
    .map(({ title }) => title)
    .join();
  const [orderName, stateName] = [`order of ${name}`, `state in ${name}`];
  const [order, state] = [chosen(orderName), chosen(stateName)];
  const states = rows.map((row) => [
    ...new Set(columns.flatMap((column) => column.states?.(row).filter((s) => s !== false) ?? [])),
  ]);
  const kept = rows.filter((_, index) => !state || states[index]?.includes(state));
  const sorter = columns.find(({ title }) => title === order?.slice(1));
  const body = (sorter ? sorted(kept, sorter, order?.[0] === "+" ? 1 : -1) : kept).map((row) =>
    html(
      "tr",
      { class: rowClass?.(row) },
      columns.map(({ title, cell, isNumber }) =>
        html(
          "td",
          { class: isNumber && "number", "data-title": title },
          cell(row) ?? html("span", { class: "absent" }, aside(ABSENT)),
        ),
      ),
    ),
  );
  const head = columns.map((column) => heading(orderName, column));
  const whole = html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body));
  return html(
    "div",
    { class: "table" },
    columns.some((column) => column.states) && filters(stateName, states),
    html("div", { class: "scroll" }, whole),
    state && kept.length === 0 && nothing("No row is in that state now."),
  );
}
