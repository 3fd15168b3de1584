// What the service says now: asked for every second, for all reactors at once.

import { get, NoAnswer, noteStops, Refusal } from "../api.js";

const PERIOD_MS = 1000;
const ANSWER_WITHIN_S = 4;

export const live = {
  /** "connecting", "connected", "lost" or "logged-out". */
  status: "connecting",
  /** `{ name, role }`; the name is null on a service without users. */
  session: null,
  reactors: new Map(),
  /** On the service's clock, in ms. */
  time: null,
  /** On the browser's clock, in ms. */
  heardAt: null,
};

const listeners = new Set();
let asked = 0;
let shown = 0;

export const isOperator = () => live.session?.role === "operator";

/** Calls `listener` after each attempt to reach the service. Returns the function that ends this. */
export function subscribe(listener) {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

async function read() {
  const patience = { withinS: ANSWER_WITHIN_S };
  try {
    const session = live.status === "connected" ? live.session : await get("/api/v1/session", patience);
    const { time, reactors } = await get("/api/v1/overview", patience);
    const withAllOutputs = (each) => ({ ...each, outputs: { ...each.outputs, ...each.kept_outputs } });
    const byName = new Map(reactors.map((each) => [each.name, withAllOutputs(each)]));
    return { status: "connected", session, reactors: byName, time: Date.parse(time), heardAt: Date.now() };
  } catch (error) {
    if (!(error instanceof Refusal || error instanceof NoAnswer)) throw error;
    return { status: error.status === 401 ? "logged-out" : "lost" };
  }
}

export async function refresh() {
  const turn = ++asked;
  const news = await read();
  if (turn < shown) return; // an answer from before a command must not undo what the command showed
  shown = turn;
  Object.assign(live, news);
  noteStops([...live.reactors.values()]);
  for (const listener of [...listeners]) {
    try {
      if (listeners.has(listener)) listener();
    } catch (error) {
      reportError(error); // a fault in one panel must not freeze the others
    }
  }
}

/** Each refused request is a line in the service's log, so nothing is asked while the log-in form waits. */
async function keepPolling() {
  try {
    if (live.status !== "logged-out") await refresh();
  } finally {
    setTimeout(keepPolling, PERIOD_MS);
  }
}

export function startPolling() {
  document.addEventListener("visibilitychange", () => document.hidden || refresh()); // a tablet that wakes
  keepPolling();
}
