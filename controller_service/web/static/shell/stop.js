// The stop button. It asks nothing, waits for no other command, and always says how it went.

import { explain, reactorPath, send } from "../api.js";
import { byId, setText } from "../dom.js";
import { closeDialog } from "../kit/dialog.js";
import { unsafeOutputs } from "../kit/status.js";
import { clockTime } from "../kit/time.js";
import { label } from "../labels.js";
import { currentRoute } from "./links.js";
import { isOperator, live, refresh, subscribe } from "./live.js";
import { dismiss, notify } from "./notices.js";

const ANSWER_WITHIN_S = 12; // the service waits up to 5 s for the devices, and as long for the disk
const AT_THE_BENCH = "Switch the pumps off at the bench.";

/** For each calm notice, the reactors that it says are stopped. */
const stopped = new Map();

/** The reactor whose view is open, or the only one; otherwise null, for all. */
function target() {
  const { section, name } = currentRoute();
  if (section === "reactors" && (live.reactors.has(name) || !live.reactors.size)) return name;
  return live.reactors.size === 1 ? [...live.reactors.keys()][0] : null;
}

const inWords = (name) => name ?? (live.reactors.size ? `all ${live.reactors.size} reactors` : "all reactors");

const isAtRest = (state) => state?.mode === "safe" && !unsafeOutputs(state).length;

function show() {
  const barred = live.status === "logged-out" ? "log in first" : live.session && !isOperator() && "operators only";
  byId("stop").disabled = Boolean(barred);
  setText(byId("stop-scope"), barred || inWords(target()));
  for (const [key, names] of stopped) {
    if (names.map((name) => live.reactors.get(name)).every(isAtRest)) continue;
    stopped.delete(key);
    dismiss(key);
  }
}

/** Resolves to one line for each output that is not known to be safe. */
async function request(name) {
  const path = name ? `${reactorPath(name)}/stop` : "/api/v1/stop";
  const { unconfirmed } = await send("POST", path, null, { withinS: ANSWER_WITHIN_S });
  return Object.entries(name ? { [name]: unconfirmed } : unconfirmed).flatMap(([reactor, outputs]) =>
    Object.entries(outputs).map(([output, cause]) => `${label(output)} of ${reactor}: ${cause}.`),
  );
}

async function stop() {
  const name = target();
  const [key, whom, time] = [`stop ${name}`, inWords(name), clockTime(Date.now())];
  const sent = request(name);
  closeDialog();
  stopped.delete(key);
  notify(key, { title: `Stopping ${whom}…`, lines: ["Waiting for the devices to confirm."] });
  try {
    const doubts = await sent;
    if (doubts.length) {
      notify(key, {
        title: "STOP NOT CONFIRMED. These may still be running:",
        lines: [...doubts, AT_THE_BENCH],
        tone: "loud",
      });
      return refresh();
    }
    notify(key, { title: `Stopped ${whom} at ${time}.`, lines: ["Every output has confirmed its safe value."] });
    await refresh();
    if (live.status === "connected") stopped.set(key, name ? [name] : [...live.reactors.keys()]);
  } catch (error) {
    const lines = [explain(error), "Press Stop again, or switch the pumps off at the bench."];
    notify(key, { title: `STOP NOT CONFIRMED for ${whom}, at ${time}.`, lines, tone: "loud" });
  }
}

export function startStop() {
  byId("stop").onclick = stop;
  addEventListener("hashchange", show);
  subscribe(show);
  show();
}
