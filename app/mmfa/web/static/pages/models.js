// The model's versions: the active one's report, retraining and rolling back.

import { api, get } from "../api.js";
import { card, dateText, el, heading, notice, put, quiet, table } from "../dom.js";
import { versionReport } from "../parts/version.js";

const isOpen = (job) => job?.status === "queued" || job?.status === "running";

export async function modelsPage(site) {
  const [versions, progress, failure] = [el("div"), el("div", { class: "progress", role: "status" }), el("div")];
  const retrain = el("button", { class: "primary", onclick: () => act(() => api("POST", "admin/retrain")) }, "Retrain");
  let isFollowing = false;

  async function act(request) {
    try {
      put(failure);
      await request();
      if (versions.isConnected) draw(await get("admin/models"));
    } catch (error) {
      put(failure, notice(error.message));
      retrain.disabled = false;
    }
  }

  async function follow(job) {
    while (isOpen(job)) {
      put(progress, el("progress", { value: job.progress, "aria-label": "Training" }), `${job.stage}, ${Math.round(100 * job.progress)}%`);
      await new Promise((resolve) => setTimeout(resolve, 500));
      if (!progress.isConnected) return;
      job = await get(`admin/jobs/${job.id}`);
    }
  }

  function draw({ models, job }) {
    const action = ({ version, active }) => active
      ? el("span", { class: "badge" }, "active")
      : el("button", { "aria-label": `Activate version ${version}`, onclick: () => act(() => api("POST", `admin/models/${version}/activate`)) }, "Activate");
    const rows = models.map((model) => [
      `${model.version}`, action(model), dateText(model.created_at), model.settings.method,
      ...[model.sizes.events ?? model.sizes.ratings, model.sizes.users, model.sizes.items].map((count) => count.toLocaleString()),
      model.blend?.validation.mmfa?.toFixed(3) ?? "–", `${model.figures.seconds.toFixed(1)} s`,
    ]);
    const listing = table(["Version", "State", "Trained", "Method", site.actions.length ? "Events" : "Ratings", "Users", "Items", "NDCG@10", "Time"], rows);
    put(versions,
      models.filter((model) => model.active).map((model) => versionReport(model, site)),
      card("Versions", models.length ? el("div", { class: "unwrapped" }, listing) : quiet("None yet. Press Retrain.")));
    retrain.disabled = isOpen(job);
    put(progress, job?.status === "succeeded" && `Job ${job.id} made version ${job.model}.`, job?.status === "failed" && notice(`Job ${job.id} failed: ${job.error}`));
    if (isOpen(job) && !isFollowing) {
      isFollowing = true;
      act(() => follow(job).finally(() => (isFollowing = false)));
    }
  }

  draw(await get("admin/models"));
  return [heading("Model", "The active version keeps serving while a new one trains."), el("div", { class: "inline" }, retrain, progress), failure, versions];
}
