// Numbers, times and names as an operator reads them. An exact price is never rounded.

export const ABSENT = "–";

/** @type {(timeZone: string) => Intl.DateTimeFormat} */
const formatIn = (timeZone) =>
  // Swedish happens to write "2026-03-17 14:05:00".
  new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" });

let exchange = { timeZone: "UTC", format: formatIn("UTC"), now: 0 };

/**
 * Sets the zone that times are shown in, and the present. The browser's own clock is never used
 * for market times: the engine's may be simulated.
 * @type {(timeZone: string, now: string) => void}
 */
export function setExchangeTime(timeZone, now) {
  const format = timeZone === exchange.timeZone ? exchange.format : formatIn(timeZone);
  exchange = { timeZone, format, now: Date.parse(now) };
}

/** @type {(time: string | number) => string} */
export const dateAndTime = (time) => exchange.format.format(new Date(time));

/**
 * The time of day, with the date unless that is today's.
 * @type {(time: string | number) => string}
 */
export function clock(time) {
  const text = dateAndTime(time);
  return text.slice(0, 10) === dateAndTime(exchange.now).slice(0, 10) ? text.slice(11) : text;
}

/** @type {(date: {year: number, month: number, day: number}) => string} */
export const day = ({ year, month, day }) => `${year}-${twoDigits(month)}-${twoDigits(day)}`;

/** @type {(value: number) => string} */
const twoDigits = (value) => String(value).padStart(2, "0");

/** @type {(milliseconds: number) => string} */
export function span(milliseconds) {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  const minutes = Math.floor(seconds / 60);
  if (minutes === 0) return `${seconds} s`;
  if (minutes < 60) return `${minutes} min ${twoDigits(seconds % 60)} s`;
  return `${Math.floor(minutes / 60)} h ${twoDigits(minutes % 60)} min`;
}

/** @type {(time: string) => string} */
export const until = (time) => span(Date.parse(time) - exchange.now);

/** @type {(time: string) => string} */
export const since = (time) => span(exchange.now - Date.parse(time));

/**
 * An exact price, filled with zeros so that the points of a column line up.
 * @type {(price: string | undefined, decimals: number) => string | undefined}
 */
export function exact(price, decimals) {
  if (price === undefined || decimals === 0) return price;
  const [whole, fraction = ""] = price.split(".");
  return `${whole}.${fraction.padEnd(decimals, "0")}`;
}

/**
 * An unrounded model value, to seven significant digits.
 * @type {(value: number) => string}
 */
export const model = (value) => String(Number(value.toPrecision(7)));

/** @type {(fraction: number | string) => string} */
export const percent = (fraction) => `${model(Number(fraction) * 100)}%`;

/**
 * An unrounded price, to two decimals more than the step has.
 * @type {(value: number, minStep: string) => string}
 */
export const nearStep = (value, minStep) => value.toFixed((minStep.split(".")[1] ?? "").length + 2);

/**
 * An enum's value in words: "futures shift" for HALT_REASON_FUTURES_SHIFT.
 * @type {(value: string, prefix: string) => string}
 */
export const words = (value, prefix) =>
  value.replace(`${prefix}_`, "").replaceAll("_", " ").toLowerCase();

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
