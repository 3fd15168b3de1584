// The lane of events above the charts. Events too close for a gloved finger share one mark.
import { node } from "./look.js";
import { momentText } from "./times.js";

const MARK_PX = 66;
const MOST_LISTED = 30;
const SEEN_AT_ONCE = 5; // a longer list begins with the most urgent, not with the earliest
/** A shared mark is named after the kind that comes first here. */
const WORDS = {
  alarm: "Alarm",
  stop: "Stopped",
  recovery: "Restart",
  note: "Note",
  measurement: "Sample",
  count: "Count",
  recipe: "Recipe",
  transition: "Transition",
  setpoint: "Set point",
  schedule: "Step",
  tuning: "Tuning",
  mode: "Mode",
  held: "Loop",
  input: "Manual",
  bottle: "Bottle",
};
const MARKED_KINDS = Object.keys(WORDS);
export const NEEDED_KINDS = [...MARKED_KINDS, "count-withdrawn"];
const PRIORITIES = ["high", "medium", "low"];

/** The marks of a run in their order. A recipe's prompt is an alarm too, but its phase already has a mark. */
export function marksOf(events, measurements) {
  const goneMeasurements = new Set(measurements.filter((each) => each.withdrawn).map((each) => each.number));
  const goneCounts = new Set(events.filter((each) => each.kind === "count-withdrawn").map((each) => each.details.count));
  const isWithdrawn = ({ kind, details }) =>
    kind === "measurement" ? goneMeasurements.has(details.number) : kind === "count" && goneCounts.has(details.count);
  return events
    .filter(({ kind, details }) => MARKED_KINDS.includes(kind) && !(kind === "alarm" && details.alarm === "prompt"))
    .map((event) => markOf(event, isWithdrawn(event)))
    .sort((one, other) => one.time_h - other.time_h);
}

function markOf(event, retracted) {
  const urgency = event.kind === "alarm" ? Math.max(0, PRIORITIES.indexOf(event.details.priority)) : -1;
  return {
    ...event,
    time_h: event.details.sampled_h ?? event.time_h, // a count is imported long after its sample was drawn
    message: retracted ? `${event.message} (withdrawn)` : event.message,
    word: urgency < 0 ? WORDS[event.kind] : `Alarm, ${PRIORITIES[urgency]}`,
    pen: urgency < 0 ? "muted" : `alarm-${PRIORITIES[urgency]}`,
    rank: urgency < 0 ? PRIORITIES.length + MARKED_KINDS.indexOf(event.kind) : urgency,
  };
}

function clustersOf(events, apart) {
  const clusters = [];
  for (const event of events) {
    if (clusters.length && event.time_h - clusters.at(-1)[0].time_h < apart) clusters.at(-1).push(event);
    else clusters.push([event]);
  }
  return clusters;
}

export class Marks {
  #lane = node("div", "trend-lane");
  #details = node("div", "trend-details");
  #clusters = [];
  #pinned = false; // by a tap or a key, so that it stays when the pointer leaves
  element = node("div", "trend-marks", node("span", "trend-lane-name", "Events"), this.#lane, this.#details);

  constructor(view, signal) {
    this.view = view;
    Object.assign(this.#lane, { role: "toolbar", ariaLabel: "Events" });
    Object.assign(this.#details, { role: "group", ariaLabel: "Events at this mark", hidden: true });
    this.element.onpointerleave = (event) => event.pointerType === "mouse" && !this.#pinned && this.#close();
    this.element.onkeydown = (event) => this.#key(event);
    const elsewhere = (event) => this.element.contains(event.target) || this.#close();
    for (const type of ["pointerdown", "focusin"]) document.addEventListener(type, elsewhere, { signal });
  }

  /** Buttons are used again, so that the focus survives a poll. */
  draw(run, events, pixels) {
    this.run = run;
    this.#clusters = clustersOf(events, (MARK_PX * this.view.span) / pixels);
    const buttons = this.#lane.children;
    while (buttons.length < this.#clusters.length) this.#lane.append(this.#button(buttons.length));
    while (buttons.length > this.#clusters.length) this.#lane.lastChild.remove();
    this.#clusters.forEach((cluster, index) => this.#dress(buttons[index], cluster));
    if (buttons.length && ![...buttons].some((button) => button.tabIndex === 0)) buttons[0].tabIndex = 0;
  }

  #button(index) {
    const button = Object.assign(node("button", "trend-mark"), { type: "button", tabIndex: -1 });
    button.onpointerenter = (event) => event.pointerType === "mouse" && !this.#pinned && this.#open(index, false);
    button.onclick = () => this.#open(index, true);
    button.onfocus = () => {
      for (const each of this.#lane.children) each.tabIndex = each === button ? 0 : -1;
      this.#open(index, true);
    };
    return button;
  }

  #dress(button, cluster) {
    const chief = cluster.reduce((one, other) => (other.rank < one.rank ? other : one));
    const more = cluster.length - 1;
    const text = WORDS[chief.kind] + (more ? `\n+${more}` : "");
    if (button.textContent !== text) button.textContent = text;
    button.style.left = `${(100 * (cluster[0].time_h - this.view.range[0])) / this.view.span}%`;
    button.dataset.pen = chief.pen;
    const when = momentText(this.run, chief.time_h, this.view.span);
    button.ariaLabel = `${chief.word}, ${when}: ${chief.message.slice(0, 200)}${more ? `, and ${more} more` : ""}`;
  }

  #open(index, pinned) {
    const cluster = this.#clusters[index];
    const order = cluster.length > SEEN_AT_ONCE ? [...cluster].sort((one, other) => one.rank - other.rank) : cluster;
    const list = node("ol", "", ...order.slice(0, MOST_LISTED).map((event) => this.#row(event)));
    list.tabIndex = 0; // it may have to be scrolled
    const [first, last] = [cluster[0].time_h, cluster.at(-1).time_h];
    const margin = last > first ? 0.1 * (last - first) : 0.05 * this.view.span;
    const zoom = this.#action("Zoom in here", () => this.view.fix(first - margin, last + margin));
    const rest = cluster.length - list.children.length;
    const hint = rest ? `${rest} more: zoom in to read them` : "";
    const footer = node("div", "", zoom, this.#action("Close", () => {}), hint);
    this.#details.replaceChildren(list, footer);
    [this.#details.hidden, this.#pinned] = [false, pinned];
    const wanted = this.#lane.offsetLeft + this.#lane.children[index].offsetLeft - this.#details.offsetWidth / 2;
    const furthest = this.element.clientWidth - this.#details.offsetWidth;
    this.#details.style.left = `${Math.max(0, Math.min(wanted, furthest))}px`;
  }

  #row(event) {
    const when = `${momentText(this.run, event.time_h, this.view.span)} · ${event.user}`;
    const row = node("li", "", node("small", "", node("b", "", event.word), ` ${when}`), event.message);
    row.dataset.pen = event.pen;
    return row;
  }

  #action(text, act) {
    const onclick = () => {
      act();
      this.#leave();
    };
    return Object.assign(node("button", "", text), { type: "button", onclick });
  }

  #key(event) {
    if (event.key === "Escape") return this.#leave();
    const buttons = [...this.#lane.children];
    const at = buttons.indexOf(event.target);
    const next = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: buttons.length - 1 }[event.key];
    if (at < 0 || next === undefined) return;
    event.preventDefault();
    buttons[next]?.focus();
  }

  #leave() {
    this.#lane.querySelector("[tabindex='0']")?.focus({ preventScroll: true });
    this.#close();
  }

  #close() {
    [this.#details.hidden, this.#pinned] = [true, false];
  }
}
