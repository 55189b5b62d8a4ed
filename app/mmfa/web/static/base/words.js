// Names, numbers and times, as a person would write them.

// "add_to_cart" and "unitPrice" become "Add to cart" and "Unit price".
export function plainName(name) {
  const words = name.replaceAll("_", " ").replace(/(?<=\p{Ll})\p{Lu}(?=\p{Ll})/gu, (letter) => ` ${letter.toLowerCase()}`);
  return words.charAt(0).toUpperCase() + words.slice(1);
}

export function valueText(value) {
  if (Array.isArray(value)) return value.join(", ");
  return typeof value === "boolean" ? (value ? "yes" : "no") : `${value}`;
}

export const timeText = (seconds) => new Date(1000 * seconds).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export const numberText = (number, digits = 3) => number.toLocaleString([], { maximumSignificantDigits: digits });

export const moneyText = (amount) => amount.toLocaleString([], { minimumFractionDigits: 2, maximumFractionDigits: 2 });

export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

export const anyOf = (words) => new Intl.ListFormat("en", { type: "disjunction" }).format(words);

export const allOf = (words) => new Intl.ListFormat("en").format(words);

// One word of a POSIX shell's command.
export const shellWord = (text) => (/^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
