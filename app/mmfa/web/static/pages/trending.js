// What is popular now.

import { get } from "../base/api.js";
import { el, heading, ranked } from "../base/dom.js";
import { pagedList } from "../base/loading.js";
import { bar } from "../parts/charts.js";
import { filters } from "../parts/filters.js";
import { itemRow, withAttributes } from "../parts/items.js";

export function trendingPage(site) {
  const controls = filters(site, () => trending.restart());
  const trending = pagedList("list", 20, async (page) => {
    const items = await withAttributes((await get("trending", { ...controls.query(), ...page })).items, site);
    const share = ({ score }) => el("div", { class: "share" }, bar(score / (items[0].score || 1)), `${(100 * score).toFixed(2)}%`);
    const rows = items.map((item, place) => ranked(itemRow(item, site, share(item)), page.offset + place + 1));
    return { rows, whenEmpty: "Nothing passes these filters. Loosen one." };
  });
  return [
    heading("Trending", `Each item's share of the recent ${site.event_types.length || !site.hasStars ? "events" : "ratings"}.`),
    el("section", { class: "card" }, controls.node, trending.node),
  ];
}
