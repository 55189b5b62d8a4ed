// What several pages need to know of an experiment.

import { timeText } from "../base/words.js";

export const runningOn = (experiments, shelf) => experiments.find((each) => each.shelf === shelf && each.status === "running");

export function experimentWords({ shelf, metric, started_at: start, stopped_at: end }) {
  const period = end === null ? `since ${timeText(start)}` : `from ${timeText(start)} to ${timeText(end)}`;
  return `On the shelf ${shelf}, judged by ${metric} per user, ${period}.`;
}
