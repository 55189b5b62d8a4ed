// The model's versions: which one serves, whether the newest is better, retraining and rolling back.

import { api, get, pathOf } from "../base/api.js";
import { badge, card, el, heading, notice, quiet, table, toolbar, warning } from "../base/dom.js";
import { actionButton } from "../base/forms.js";
import { watched } from "../base/loading.js";
import { announce } from "../base/messages.js";
import { timeText } from "../base/words.js";
import { versionReport } from "../parts/version.js";

const VERDICTS = { better: "better than", worse: "worse than", no_clear_difference: "not clearly better or worse than" };

const isOpen = (job) => job?.status === "queued" || job?.status === "running";

function progress(job) {
  const text = `${job.stage}, ${Math.round(100 * job.progress)}%`;
  return el("div", { class: "progress" }, el("progress", { value: job.progress, "aria-label": "Training" }), text);
}

function newestText({ newest, comparison, not_activated: heldBack, rolled_back_from: left }, active) {
  const which = newest === active ? "It is the newest." : `Version ${newest} is newer.`;
  const verdict = VERDICTS[comparison?.verdict];
  const isRollback = left !== null && !heldBack;
  return [
    el("p", {}, which, verdict && [" It is ", el("b", {}, verdict), ` version ${comparison.against}.`]),
    comparison && quiet(comparison.summary),
    heldBack && warning(`Version ${newest} was not activated. ${heldBack.summary}`),
    isRollback && warning(`Version ${left} was rolled back. Until you activate the newest version or retrain, scheduled retrains are only stored.`),
  ];
}

function scheduleText({ due_at: due, has_new_data: hasNewData }) {
  if (due === null) return "No retrain is scheduled. MMFA_RETRAIN_INTERVAL sets a schedule.";
  if (due <= Date.now() / 1000) return hasNewData ? "The next retrain is due now." : "The next retrain starts as soon as there is new data.";
  return `The next retrain is due on ${timeText(due)}${hasNewData ? "" : ", if there is new data by then"}.`;
}

function standing({ active, job, retraining }, retrain) {
  return el("section", { class: "card", id: "standing" },
    el("p", { class: "verdict" }, active === null ? "No version is active." : `Version ${active} is active.`),
    retraining.newest !== null && newestText(retraining, active),
    el("p", {}, scheduleText(retraining)),
    job?.status === "failed" && notice(`The last training failed: ${job.error}`),
    toolbar(actionButton("Retrain", retrain, { class: "primary", "aria-disabled": isOpen(job) && "true" }), isOpen(job) && progress(job)));
}

function versionsTable(models, activate) {
  const counts = {
    // An early version does not tell ratings from events, and counts both as `ratings`.
    Ratings: ({ sizes }) => sizes.rated ?? sizes.ratings,
    Events: ({ sizes }) => sizes.events,
    Users: ({ sizes }) => sizes.users,
    Items: ({ sizes }) => sizes.items,
  };
  const shown = Object.entries(counts).filter(([, countOf]) => models.some(countOf));
  const state = ({ version, active }) =>
    active ? badge("active") : actionButton("Activate", () => activate(version), { "aria-label": `Activate version ${version}` });
  const rows = models.map((model) => [
    `${model.version}`, state(model), timeText(model.created_at), model.settings.method,
    ...shown.map(([, countOf]) => countOf(model)?.toLocaleString()), `${model.figures.seconds.toFixed(1)} s`,
  ]);
  return card("Versions", table(["Version", "State", "Trained", "Method", ...shown.map(([name]) => name), "Took"], rows));
}

export async function modelsPage(site) {
  async function retrain() {
    await api("POST", "admin/retrain");
    await versions.renew();
  }
  async function activate(version) {
    await api("POST", pathOf("admin", "models", version, "activate"));
    announce(`Version ${version} is active now.`);
    await versions.renew();
  }
  const draw = (state) => [
    standing(state, retrain),
    state.models.length > 0 && versionsTable(state.models, activate),
    state.models.filter((model) => model.active).map((model) => versionReport(model, site)),
  ];
  const load = () => get("admin/models");
  const versions = watched(await load(), load, draw, ({ job }) => (isOpen(job) ? 0.5 : 2));
  return [heading("Model", "The active version keeps serving while a new one trains."), versions.node];
}
