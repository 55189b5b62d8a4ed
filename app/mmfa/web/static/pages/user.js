import { get, segment } from "../api.js";
import { card, el, field, form, heading, loaded, quiet } from "../dom.js";
import { itemRow, list, recommendation } from "../parts.js";

const SHOWN = 50;

async function history(id) {
  try {
    const { ratings, total } = await get(`users/${segment(id)}/ratings`, { n: SHOWN });
    const given = (rating) => el("b", { class: "given" }, rating === null ? "seen" : `★ ${rating}`);
    const rows = ratings.map((entry) => itemRow({ ...entry, id: entry.item }, given(entry.rating)));
    return [total > SHOWN && quiet(`The latest ${SHOWN} of ${total.toLocaleString()}.`), list(rows, "No ratings.")];
  } catch (error) {
    if (error.status !== 404) throw error;
    return quiet("There is no such user, so the list is everyone's. Check the id, or try another.");
  }
}

export function userPage(status, id = status.example_user ?? "") {
  const input = el("input", { value: id, required: true, maxlength: 256 });
  const open = () => (location.hash = `#/user/${segment(input.value)}`);
  const recommended = async () => {
    const { items } = await get(`recommend/${segment(id)}`, { explain: true });
    return list(items.map((item) => recommendation(item, status)), "They have rated everything.");
  };
  return [
    heading(`User ${id}`, "Their history beside their list."),
    el("div", { class: "inline" }, form(open, field("User id", input), el("button", { class: "primary" }, "Show"))),
    id && el("div", { class: "columns" }, card("History", loaded(() => history(id))), card("Recommended", loaded(recommended))),
  ];
}
