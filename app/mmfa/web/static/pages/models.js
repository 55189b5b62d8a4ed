import { api, get } from "../api.js";
import { card, el, heading, notice, put, quiet, svg } from "../dom.js";

const isOpen = (job) => job?.status === "queued" || job?.status === "running";

function table(header, rows) {
  const cells = (tag, values) => el("tr", {}, values.map((value) => el(tag, {}, value)));
  return el("div", { class: "wide" }, el("table", {}, el("thead", {}, cells("th", header)), el("tbody", {}, rows.map((row) => cells("td", row)))));
}

function curve(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const points = values.map((value, sweep) => [60 + (sweep * 420) / Math.max(values.length - 1, 1), 190 - ((value - low) * 170) / (high - low || 1)]);
  const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
  return svg("svg", { class: "curve", viewBox: "0 0 500 225", role: "img", "aria-label": `The objective over ${values.length} sweeps` },
    svg("polyline", { points: points.join(" ") }),
    points.map(([cx, cy]) => svg("circle", { cx, cy, r: 3 })),
    label(48, 24, "end", high.toFixed(2)), label(48, 194, "end", low.toFixed(2)),
    label(60, 217, "start", "Sweep 1"), label(480, 217, "end", `Sweep ${values.length}`));
}

function details(version) {
  const figures = Object.entries({ ...version.settings, ...version.figures }).filter(([, value]) => value !== null);
  const rows = figures.map(([name, value]) => [name.replaceAll("_", " "), typeof value === "number" ? `${+value.toPrecision(4)}` : value]);
  const uses = version.attributes.map((use) => [`attribute ${use.name}`, `${use.family} (${use.reason})`]);
  const reasons = Object.entries(version.tuning?.reasons ?? {}).map(([name, reason]) => quiet(`${name}: ${reason}`));
  return el("div", { class: "columns" },
    card(`Version ${version.version}: settings and figures`, table(["Name", "Value"], [...rows, ...uses]), reasons),
    card("Training curve", curve(version.curve), quiet("The bound on the log-likelihood, for each rating.")));
}

export async function modelsPage() {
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
      `${model.version}`, action(model), new Date(1000 * model.created_at).toLocaleString(), model.settings.method,
      ...["ratings", "users", "items"].map((name) => model.sizes[name].toLocaleString()), `${model.figures.seconds.toFixed(1)} s`,
    ]);
    const listing = table(["Version", "State", "Trained", "Method", "Ratings", "Users", "Items", "Time"], rows);
    put(versions, card("Versions", models.length ? listing : quiet("None yet. Press Retrain.")), models.filter((model) => model.active).map(details));
    retrain.disabled = isOpen(job);
    put(progress, job?.status === "succeeded" && `Job ${job.id} made version ${job.model}.`, job?.status === "failed" && notice(`Job ${job.id} failed: ${job.error}`));
    if (isOpen(job) && !isFollowing) {
      isFollowing = true;
      act(() => follow(job).finally(() => (isFollowing = false)));
    }
  }

  draw(await get("admin/models"));
  return [heading("Models", "The active version keeps serving while a new one trains."), el("div", { class: "inline" }, retrain, progress), failure, versions];
}
