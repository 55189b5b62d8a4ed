// What this site's data holds. The console's words, actions and filters all follow from it.

import { get } from "./api.js";

const MOST_ACTIONS = 4;

export async function loadSite() {
  const [status, { attributes }] = await Promise.all([get("status"), get("attributes")]);
  const hasStars = status.predicts_ratings;
  const types = status.event_types.filter((type) => type.weight !== 0).slice(0, MOST_ACTIONS);
  return {
    ...status,
    attributes,
    hasStars,
    // The types of event that a visitor can try out; null is an event with no type.
    actions: types.length || hasStars ? types.map((type) => type.name) : [null],
  };
}
