// What reports and experiments count, each with the way to write it.

import { moneyText } from "../base/words.js";

const countText = (count) => count.toLocaleString();

export const MEASURES = { lists: countText, users: countText, clicks: countText, purchases: countText, revenue: moneyText };

export const STILL_COUNTING = "The latest lists and events are still being counted.";
