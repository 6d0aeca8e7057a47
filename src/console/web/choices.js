// What the reader has chosen on the pages: an order, a state to filter by, a smile to draw. A choice
// lasts through updates and visits to other pages.

import { html } from "./dom.js";

/** @import { Attributes, Children } from "./dom.js" */

/** @type {Map<string, string>} */
const choices = new Map();

/** @type {(name: string) => string | undefined} */
export const chosen = (name) => choices.get(name);

/**
 * A button that makes a choice, or with no value withdraws it.
 * @type {(name: string, value: string | undefined, attributes: Attributes, ...label: Children) => Element}
 */
export const chooser = (name, value, attributes, ...label) =>
  html("button", { ...attributes, "data-choice": name, "data-value": value }, label);

/**
 * Elements are reused from one update to the next, so one listener serves every button.
 * @type {(redraw: (name: string) => void) => void}
 */
export function listenForChoices(redraw) {
  addEventListener("click", ({ target }) => {
    const button = target instanceof Element ? target.closest("button") : null;
    const { choice, value } = button?.dataset ?? {};
    if (choice === undefined) return;
    if (value === undefined) choices.delete(choice);
    else choices.set(choice, value);
    redraw(choice);
  });
}
