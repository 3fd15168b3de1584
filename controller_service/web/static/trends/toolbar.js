import { node } from "./look.js";

const RANGES = [["Last hour", 1], ["Last day", 24], ["Whole run", Infinity]];

function button(text, name, onclick) {
  return Object.assign(node("button", "", text), { type: "button", ariaLabel: name, title: name ?? "", onclick });
}

function group(name, buttons) {
  return Object.assign(node("div", "trend-group", ...buttons), { role: "group", ariaLabel: name });
}

/** The buttons that move the view. They are never `disabled`, which would drop the keyboard's focus. */
export function createToolbar(view, compact) {
  const ranges = RANGES.map(([text, hours]) => button(text, null, () => view.showLast(hours)));
  const earlier = button("‹", "Earlier", () => view.pan(-0.5));
  const wider = button("−", "Zoom out", () => view.zoom(2));
  const closer = button("+", "Zoom in", () => view.zoom(0.5, view.at(!follow.hidden && !view.fixed ? 1 : 0.5)));
  const later = button("›", "Later", () => view.pan(0.5));
  const follow = button("Follow live", null, () => (view.fixed ? view.follow() : view.fix(...view.range)));
  const moves = group("Move", [earlier, wider, closer, later]);
  moves.classList.add("trend-moves");
  const element = node("div", "trend-toolbar", group("Range", ranges), ...(compact ? [] : [moves, follow]));

  function update(live) {
    ranges.forEach((each, at) => (each.ariaPressed = String(!view.fixed && view.last === RANGES[at][1])));
    earlier.ariaDisabled = String(view.range[0] <= 0);
    later.ariaDisabled = String(view.range[1] >= view.extent - 1e-9);
    wider.ariaDisabled = String(view.span >= view.extent);
    closer.ariaDisabled = String(!view.canZoomIn);
    follow.ariaPressed = String(!view.fixed);
    follow.hidden = !live;
  }

  return { element, update };
}
