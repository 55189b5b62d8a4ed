// What to do while there is no model. The commands name this server's database.

import { card, el, heading, quiet } from "../base/dom.js";
import { shellWord } from "../base/words.js";

export function firstStepsPage(site) {
  const mmfa = (command) => `mmfa ${command} --db ${shellWord(site.database)}`;
  const commands = (...lines) => el("pre", {}, lines.join("\n"));
  const password = site.database.includes(":***@") && quiet("Put the database's password in place of ***.");
  if (site.example_user === null) {
    return [
      heading("No data yet", "Import events or ratings, train a model, and reload this page."),
      card("Your own data", commands(mmfa("import --events events.csv --items items.csv"), mmfa("train")), password),
      card("Or MovieLens", commands("mmfa download ml-latest-small", mmfa("import ml-latest-small.zip"), mmfa("train"))),
    ];
  }
  return [
    heading("No model yet", "The data is here. Train a model to get recommendations."),
    card("Train", el("p", {}, "Press Retrain under ", el("a", { href: "#/models" }, "Model"), ", or run:"), commands(mmfa("train")), password),
  ];
}
