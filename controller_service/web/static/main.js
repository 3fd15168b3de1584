import { Alarms } from "./alarms.js";
import { call, loggedOut, Refusal } from "./api.js";
import { Controls } from "./controls.js";
import { Counts } from "./counts.js";
import { Curves } from "./curves.js";
import { byId, element } from "./dom.js";
import { watchSession } from "./login.js";
import { Inventory } from "./inventory.js";
import { TransitionForm } from "./transition.js";
import { Trends } from "./trends.js";
import { showValues } from "./values.js";

const REFRESH_MS = 500;
const TREND_REST_MS = 1500;
const picker = byId("reactor");
let view = null;

function openView(state) {
  view?.trends.remove();
  view?.curves.remove();
  view?.counts.remove();
  view = {
    name: state.name,
    alarms: new Alarms(state),
    controls: new Controls(state),
    form: new TransitionForm(state),
    trends: new Trends(state),
    curves: new Curves(),
    counts: new Counts(state),
    inventory: new Inventory(state),
  };
}

async function refresh() {
  if (!picker.value) {
    const reactors = await call("GET", "reactors");
    picker.replaceChildren(...reactors.map(({ name }) => element("option", {}, name)));
  }
  const path = `reactors/${picker.value}`;
  const parts = [path, `${path}/curves`, `${path}/alarms`];
  const [state, curves, alarms] = await Promise.all(parts.map((part) => call("GET", part)));
  if (view?.name !== state.name) openView(state);
  showValues(state);
  view.alarms.show(alarms);
  view.controls.show(state);
  view.form.show(state);
  view.curves.show(curves);
  view.counts.show(state);
  view.inventory.show(state.inventory);
  // A run is stored a moment after it starts, and a historian that is away has its own alarm.
  if (state.run && !view.loading) {
    const loading = view;
    loading.loading = true;
    const rest = () => setTimeout(() => (loading.loading = false), state.speed > 1 ? 0 : TREND_REST_MS);
    loading.trends.update(state.run.name).catch(() => {}).finally(rest);
  }
}

async function keepRefreshing() {
  if (loggedOut.signal.aborted) return; // a log-in loads the page again
  let offline = false;
  try {
    await refresh();
  } catch (error) {
    offline = true;
    if (error instanceof Refusal) picker.replaceChildren(); // the service came back with other reactors
  }
  byId("offline").hidden = !offline;
  document.body.classList.toggle("offline", offline);
  setTimeout(keepRefreshing, REFRESH_MS);
}

watchSession().then(keepRefreshing);
