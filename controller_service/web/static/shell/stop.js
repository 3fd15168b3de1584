// The stop button, which asks nothing and waits for no other command, and the news of how any stop went.

import { explain, reactorPath, send } from "../api.js";
import { byId, setText } from "../dom.js";
import { closeDialog } from "../kit/dialog.js";
import { isAtRest, keptInWords, unconfirmedOutputs, unsafeOutputs } from "../kit/status.js";
import { clockTime } from "../kit/time.js";
import { label, quantity } from "../labels.js";
import { currentRoute } from "./links.js";
import { isOperator, live, refresh, subscribe } from "./live.js";
import { dismiss, notify } from "./notices.js";

const MAY_RUN = "STOP NOT CONFIRMED. These may still be running:";
const AT_THE_BENCH = "Switch the pumps off at the bench.";
const ALL_CONFIRMED = "Every output has confirmed its safe value.";
const OTHERS_CONFIRMED = "Every other output has confirmed its safe value.";

/** For each notice of this page's own stops, a function that tells whether the service's news has outdated it. */
const outdated = new Map();
/** The reactors in safe mode with an unconfirmed output at the last look, and those that the loud notice names. */
let [suspected, named] = [[], []];
let shownDoubts = "[]";

/** The reactor whose view is open, or the only one; otherwise null, for all. */
function target() {
  const { section, name } = currentRoute();
  if (section === "reactors" && (live.reactors.has(name) || !live.reactors.size)) return name;
  return live.reactors.size === 1 ? [...live.reactors.keys()][0] : null;
}

const inWords = (name) => name ?? (live.reactors.size ? `all ${live.reactors.size} reactors` : "all reactors");
const keyOf = (name) => `stop ${name}`;
const statesOf = (name) => (name ? [live.reactors.get(name)] : [...live.reactors.values()]);

function showButton() {
  const barred = live.status === "logged-out" ? "log in first" : live.session && !isOperator() && "operators only";
  byId("stop").disabled = Boolean(barred);
  setText(byId("stop-scope"), barred || inWords(target()));
}

function mayRunLine(state, output) {
  const [{ value, unit }, cause] = [state.signals[output], state.unconfirmed[output]];
  const what = `${label(output)} of ${state.name}`;
  if (!unconfirmedOutputs(state).includes(output)) return `${what} runs at ${quantity(value, unit)}.`;
  const last = value > 0 ? `, last at ${quantity(value, unit)}` : "";
  return `${what}${last}: ${cause ?? "its device does not answer"}.`;
}

/** One loud notice for as long as a reactor in safe mode has an unconfirmed output, whoever stopped it. */
function showDoubts() {
  const inDoubt = statesOf().filter((state) => state.mode === "safe" && unconfirmedOutputs(state).length);
  const lasting = inDoubt.filter(({ name }) => suspected.includes(name)); // any write takes a moment
  const settled = named.filter((name) => isAtRest(live.reactors.get(name)));
  [suspected, named] = [inDoubt, lasting].map((states) => states.map(({ name }) => name));
  for (const name of settled) announceStopped(name, `${name} has confirmed its stop, at ${clockTime(Date.now())}.`);
  const doubts = JSON.stringify(lasting.map((state) => [state.name, state.stops, unsafeOutputs(state)]));
  if (doubts === shownDoubts) return; // so that it stays dismissed until there is more to say
  shownDoubts = doubts;
  if (!lasting.length) return dismiss("unconfirmed");
  const lines = lasting.flatMap((state) => unsafeOutputs(state).map((output) => mayRunLine(state, output)));
  notify("unconfirmed", { title: MAY_RUN, lines: [...lines, AT_THE_BENCH], tone: "loud" });
}

function follow() {
  if (live.status !== "connected") return;
  for (const [key, isOutdated] of outdated) {
    if (!isOutdated()) continue;
    outdated.delete(key);
    dismiss(key);
  }
  showDoubts();
}

function announceStopped(name, title) {
  const keeping = statesOf(name).filter((state) => state?.kept.length);
  const kept = keeping.map((state) => `${keptInWords(state)} of ${state.name}.`);
  notify(keyOf(name), { title, lines: kept.length ? [...kept, OTHERS_CONFIRMED] : [ALL_CONFIRMED] });
  outdated.set(keyOf(name), () => !statesOf(name).every(isAtRest));
}

/**
 * Sends any command that writes the safe values of a reactor, or with a null `name` of all, and says loudly if that is
 * not confirmed. Resolves to whether it was, and rejects as `send` does.
 */
export async function sendStop(name, method, path, body) {
  const before = new Map(statesOf(name).map((state) => [state?.name, state?.stops]));
  const isDone = (state) => state?.mode === "safe" && state.stops !== before.get(state.name);
  const warn = async (title, lines, hasArrived) => {
    outdated.delete(keyOf(name));
    notify(keyOf(name), { title, lines, tone: "loud" });
    await refresh(); // older news must not take it away
    // Once the service shows the stop, `showDoubts` has the word.
    outdated.set(keyOf(name), () => hasArrived || statesOf(name).every(isDone));
    suspected = [...suspected, ...before.keys()];
    shownDoubts = "";
    follow();
  };
  try {
    const { unconfirmed } = await send(method, path, body);
    const doubts = Object.entries(name ? { [name]: unconfirmed } : unconfirmed).flatMap(([reactor, outputs]) =>
      Object.entries(outputs).map(([output, cause]) => `${label(output)} of ${reactor}: ${cause}.`),
    );
    if (doubts.length) await warn(MAY_RUN, [...doubts, AT_THE_BENCH], true);
    return !doubts.length;
  } catch (error) {
    const lines = [explain(error), "Press Stop again, or switch the pumps off at the bench."];
    const hadNoRun = error.status === 409;
    if (!hadNoRun) warn(`STOP NOT CONFIRMED for ${inWords(name)}, at ${clockTime(Date.now())}.`, lines, false);
    throw error;
  }
}

async function stop() {
  const name = target();
  const [whom, time] = [inWords(name), clockTime(Date.now())];
  const sent = sendStop(name, "POST", name ? `${reactorPath(name)}/stop` : "/api/v1/stop");
  closeDialog();
  outdated.delete(keyOf(name));
  notify(keyOf(name), { title: `Stopping ${whom}…`, lines: ["Waiting for the devices to confirm."] });
  try {
    if (!(await sent)) return;
  } catch (error) {
    return explain(error); // the loud notice is up, and only a fault of the page is thrown again
  }
  await refresh();
  announceStopped(name, `Stopped ${whom} at ${time}.`);
  follow();
}

export function startStop() {
  byId("stop").onclick = stop;
  addEventListener("hashchange", showButton);
  subscribe(showButton);
  subscribe(follow);
  showButton();
}
