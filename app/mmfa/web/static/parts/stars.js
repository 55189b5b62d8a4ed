// Five stars that are one stop for the Tab key. The arrow keys move among them, and Enter rates.

import { el } from "../base/dom.js";
import { button } from "../base/forms.js";
import { nameOf } from "./items.js";

const STEPS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, Home: -4, End: 4 };

export function light(group, rating) {
  for (const star of group.children) star.ariaPressed = Number(star.value) <= rating;
  return group;
}

export function stars(item, [low, high], rating, onRate) {
  const buttons = [1, 2, 3, 4, 5].map((count) => {
    const value = low === 0 ? (high * count) / 5 : low + ((high - low) * (count - 1)) / 4;
    return button("★", () => onRate(value), { value, "aria-label": `${count} of 5` });
  });
  const makeTheStop = (star) => buttons.forEach((each) => (each.tabIndex = each === star ? 0 : -1));
  function move(event) {
    if (!Object.hasOwn(STEPS, event.key)) return;
    event.preventDefault();
    buttons[Math.min(Math.max(buttons.indexOf(event.target) + STEPS[event.key], 0), 4)].focus();
  }
  makeTheStop(buttons.findLast((star) => Number(star.value) <= rating) ?? buttons[0]);
  const attributes = { class: "stars", role: "toolbar", "aria-label": `Rate ${nameOf(item)}`, "data-id": item.id };
  return light(el("div", { ...attributes, onkeydown: move, onfocusin: (event) => makeTheStop(event.target) }, buttons), rating);
}
