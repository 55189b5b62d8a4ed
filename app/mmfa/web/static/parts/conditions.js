// The syntax of `where`, such as "colour:red|blue" and "price:<=20", to and from {name, sign, values}.

const CONDITION = /^((?:\\.|[^\\:])+):\s*(!|[<>]=?|)(.*)$/s;
const VALUE = /(?:\\.?|[^\\|])+/gs;

const escaped = (text) => text.replace(/[\\|:]|^[!<>]/g, "\\$&");
const unescaped = (text) => text.replace(/\\([\\|:!<>])/g, "$1");

// `sign` is "" for "is", "!" for "is not", or a comparison.
export function conditionText({ name, sign = "", values }) {
  const isComparison = /[<>]/.test(sign);
  return `${escaped(name)}:${sign}${values.map((value) => (isComparison ? value : escaped(`${value}`))).join("|")}`;
}

export function parseCondition(text) {
  const [, name, sign, rest] = text.match(CONDITION);
  return { name: unescaped(name), sign, values: (rest.match(VALUE) ?? []).map(unescaped) };
}
