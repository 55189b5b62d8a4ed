// The names of shelves, experiments and variants, which stand in addresses.

import { textInput } from "../base/forms.js";

// Digits alone are refused too: JavaScript would sort such variants first, and so change which one is the control.
const PLAIN_NAME = String.raw`\s*(?!\d+\s*$)[\p{L}\p{N}][\p{L}\p{N}_.\-]*\s*`;

export const nameInput = (value) =>
  textInput({ value, required: true, maxlength: 100, pattern: PLAIN_NAME, title: "Letters, digits, “-”, “_” and “.”, with no spaces, as in home-page" });
