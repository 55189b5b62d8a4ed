// What is popular now.

import { get } from "../api.js";
import { el, heading, renewing } from "../dom.js";
import { bar } from "../parts/charts.js";
import { filters } from "../parts/filters.js";
import { itemRow, list, withAttributes } from "../parts/items.js";

export function trendingPage(site) {
  const results = el("div", { id: "list", class: "ranked" });
  const renew = renewing(results, async () => {
    const items = await withAttributes((await get("trending", { ...controls.query(), n: 20 })).items, site);
    const share = ({ score }) => el("div", { class: "share" }, bar(score / (items[0].score || 1)), `${(100 * score).toFixed(2)}%`);
    return list(items.map((item) => itemRow(item, site, share(item))), "Nothing passes these filters. Loosen one.");
  });
  const controls = filters(site, renew);
  renew();
  return [
    heading("Trending", `Each item's share of the recent ${site.event_types.length || !site.hasStars ? "events" : "ratings"}.`),
    el("section", { class: "card" }, controls.node, results),
  ];
}
