// A shelf's parts in a merchandiser's words.

import { addDays, dayText, isDay } from "../base/days.js";
import { allOf, anyOf, counted, numberText, plainName, valueText } from "../base/words.js";
import { parseCondition } from "../parts/conditions.js";

export const DEFAULT_LENGTH = 10;

export const KINDS = {
  recommend: "Picks for the customer",
  similar: "Items like the page's item",
  together: "What goes with the item or basket",
  trending: "What is popular now",
};

export const SIGNS = { "": "is", "!": "is not", ">=": "is at least", "<=": "is at most", ">": "is over", "<": "is under" };

export function conditionWords(text) {
  const { name, sign, values } = parseCondition(text);
  return `${plainName(name)} ${SIGNS[sign]} ${anyOf(values.map((value) => (value === "true" ? "yes" : value === "false" ? "no" : value)))}`;
}

function periodWords({ from, until }) {
  const start = from != null && ` from ${isDay(from) ? dayText(from) : from}`;
  const end = until != null && (isDay(until) ? ` through ${dayText(addDays(until, -1))}` : ` until ${until}`);
  return [start, end].filter(Boolean).join("");
}

export function ruleWords(rule) {
  if ("pin" in rule) return `Pin item ${rule.pin} at place ${rule.position ?? 1}${periodWords(rule)}`;
  if ("at_most" in rule) return `At most ${rule.at_most} per ${plainName(rule.per)}`;
  return `${rule.boost < 1 ? "Bury" : "Boost"} × ${numberText(rule.boost)} where ${allOf(rule.where.map(conditionWords))}`;
}

export function optionsWords({ n = DEFAULT_LENGTH, where = [], ...others }) {
  const filters = where.length > 0 && `only where ${allOf(where.map(conditionWords))}`;
  const rest = Object.entries(others).map(([name, value]) => `${plainName(name)}: ${valueText(value)}`);
  return [counted(n, "item"), filters, ...rest].filter(Boolean);
}

export function shelfWords({ kind, options, rules, external }) {
  if (external) return "The site's own shelf";
  return [KINDS[kind], ...optionsWords(options), rules.length > 0 && counted(rules.length, "rule")].filter(Boolean).join(" · ");
}
