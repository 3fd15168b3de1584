// Messages under the header, which stay through every change of view until they are dismissed.

import { byId, element } from "../dom.js";
import { button } from "../kit/forms.js";

const shown = new Map();

export function dismiss(key) {
  shown.get(key)?.remove();
  shown.delete(key);
}

/** Replaces the notice with the same key. `tone` is "calm", "doubt" or "loud". */
export function notify(key, { title, lines = [], tone = "calm" }) {
  dismiss(key);
  const text = element(
    "p",
    {},
    element("b", {}, title),
    lines.map((line) => [" ", element("span", {}, line)]),
  );
  const role = tone === "calm" ? "status" : "alert";
  shown.set(
    key,
    element(
      "div",
      { className: `strip notice ${tone}`, role },
      button("Dismiss", () => dismiss(key)),
      text,
    ),
  );
  byId("notices").prepend(shown.get(key));
}
