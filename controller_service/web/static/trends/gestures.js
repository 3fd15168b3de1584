// Mouse, touch and keys on the stack of charts. A vertical swipe and the plain wheel are left to scroll the page.
import { node } from "./look.js";
import { LEFT_PX, RIGHT_PX } from "./strip.js";

const DRAG_PX = 8; // less is a tap by an unsteady finger
const KEY_STEP = 0.01; // of the view

/** `cursor` has `hours`, and `move(hours, spoken)`. */
export function listen(stack, view, cursor) {
  const shareAt = (clientX) => {
    const { left, width } = stack.getBoundingClientRect();
    return (clientX - left - LEFT_PX) / (width - LEFT_PX - RIGHT_PX);
  };
  new Pointers(stack, view, cursor, shareAt);
  stack.addEventListener("wheel", (event) => wheel(event, view, shareAt), { passive: false });
  stack.ondblclick = () => view.showLast(Infinity);
  stack.onkeydown = (event) => key(event, view, cursor);
}

const inside = (share) => Math.max(0, Math.min(1, share));

class Pointers {
  #down = new Map(); // for each pointer: the hour it took hold of, and where it began and is now
  #dragging = false;
  #selection = Object.assign(node("div", "trend-selection"), { hidden: true });

  constructor(stack, view, cursor, shareAt) {
    Object.assign(this, { stack, view, cursor, shareAt });
    stack.append(this.#selection);
    stack.onpointerdown = (event) => this.#press(event);
    stack.onpointermove = (event) => this.#move(event);
    stack.onpointerup = (event) => this.#release(event);
    stack.onpointercancel = (event) => this.#forget(event);
    stack.onpointerleave = (event) => event.pointerType === "mouse" && cursor.move(null);
  }

  #press(event) {
    if (event.button !== 0) return;
    this.stack.setPointerCapture(event.pointerId);
    const selects = event.pointerType === "mouse" && !event.shiftKey;
    this.#down.set(event.pointerId, { began: event.clientX, x: event.clientX, selects });
    this.#takeHold();
  }

  #takeHold() {
    for (const pointer of this.#down.values()) pointer.hours = this.view.at(this.shareAt(pointer.x));
  }

  #move(event) {
    const pointer = this.#down.get(event.pointerId);
    if (!pointer) return this.#pointAt(event);
    pointer.x = event.clientX;
    this.#dragging ||= Math.abs(pointer.x - pointer.began) > DRAG_PX;
    if (!this.#dragging) return;
    if (pointer.selects) return this.#select(pointer);
    this.cursor.move(null);
    this.#keepUnderFingers(...this.#down.values());
  }

  #keepUnderFingers(one, other) {
    const { view, shareAt } = this;
    if (other && Math.abs(one.x - other.x) > DRAG_PX) {
      const span = Math.abs((one.hours - other.hours) / (shareAt(one.x) - shareAt(other.x)));
      view.zoom(span / view.span, one.hours);
    }
    view.pan((one.hours - view.at(shareAt(one.x))) / view.span);
  }

  #select({ began, x }) {
    const [from, to] = [Math.min(began, x), Math.max(began, x)].map((each) => inside(this.shareAt(each)));
    const pixels = this.stack.clientWidth - LEFT_PX - RIGHT_PX;
    Object.assign(this.#selection.style, { left: `${LEFT_PX + from * pixels}px`, width: `${(to - from) * pixels}px` });
    this.#selection.hidden = false;
    this.cursor.move(this.view.at(inside(this.shareAt(x))));
  }

  #release(event) {
    const pointer = this.#down.get(event.pointerId);
    if (pointer && !this.#dragging) this.#pointAt(event);
    else if (pointer?.selects && Math.abs(pointer.x - pointer.began) > DRAG_PX) {
      const ends = [pointer.began, pointer.x].map((x) => this.view.at(inside(this.shareAt(x))));
      this.view.fix(Math.min(...ends), Math.max(...ends));
    }
    this.#forget(event);
  }

  #forget(event) {
    this.#down.delete(event.pointerId);
    this.#dragging &&= this.#down.size > 0;
    this.#selection.hidden = true;
    this.#takeHold();
  }

  #pointAt(event) {
    const share = this.shareAt(event.clientX);
    this.cursor.move(share === inside(share) ? this.view.at(share) : null);
  }
}

/** A touchpad's pinch arrives as the wheel with Ctrl. */
function wheel(event, view, shareAt) {
  const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
  if (event.ctrlKey || event.metaKey) {
    const step = Math.max(-50, Math.min(50, pixels * event.deltaY));
    view.zoom(Math.exp(step / 100), view.at(inside(shareAt(event.clientX))));
  } else if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
    view.pan((pixels * (event.deltaX || event.deltaY)) / 1000);
  } else return;
  event.preventDefault();
}

function key(event, view, cursor) {
  const [from, to] = view.range;
  const seen = cursor.hours != null && cursor.hours >= from && cursor.hours <= to ? cursor.hours : undefined;
  const step = (direction) => {
    if (event.shiftKey) return view.pan(direction / 4);
    const hours = seen === undefined ? view.at(0.5) : seen + direction * KEY_STEP * view.span;
    if (hours < from || hours > to) view.pan(direction / 4);
    cursor.move(Math.max(view.range[0], Math.min(view.range[1], hours)), true);
  };
  const act = {
    ArrowLeft: () => step(-1),
    ArrowRight: () => step(1),
    "+": () => view.zoom(0.5, seen),
    "=": () => view.zoom(0.5, seen),
    "-": () => view.zoom(2, seen),
    Home: () => view.showLast(Infinity),
    End: () => view.follow(),
    Escape: () => cursor.move(null),
  }[event.key];
  if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  act();
}
