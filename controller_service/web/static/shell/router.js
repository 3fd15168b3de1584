// Shows the view that the address names.

import { allAlarmsView } from "../alarms/view.js";
import { byId, element, fill } from "../dom.js";
import { closeDialog } from "../kit/dialog.js";
import { emptyView } from "../kit/parts.js";
import { Scope } from "../kit/scope.js";
import { overviewView } from "../overview/view.js";
import { runListView } from "../runs/list.js";
import { runView } from "../runs/run.js";
import { currentRoute, reactorLink } from "./links.js";
import { live, subscribe } from "./live.js";
import { reactorView } from "./reactor_view.js";

let scope = null;
let shownKey = null;

function build({ section, name, tab }) {
  if (section === "overview") return overviewView(scope);
  if (section === "alarms") return allAlarmsView(scope);
  if (section === "runs") return name ? runView(scope, name, tab) : runListView(scope);
  if (section === "reactors" && live.reactors.has(name)) return reactorView(scope, tab);
  const text = section === "reactors" ? `This service has no reactor named “${name ?? ""}”.` : "There is no such view.";
  return emptyView(text, element("a", { className: "button", href: "#/overview" }, "Go to the overview"));
}

/** A view is built again only if the service comes back with other reactors or signals, or the role changes. */
function keyNow() {
  const shapeOf = ({ name, signals, inputs, outputs }) => [
    name,
    Object.keys(signals),
    Object.values(inputs).map(({ min, max }) => [min, max]),
    outputs,
  ];
  return JSON.stringify([location.hash, live.session.role, [...live.reactors.values()].map(shapeOf)]);
}

function show() {
  if (!live.heardAt) return;
  const route = currentRoute();
  const home = live.reactors.size === 1 ? reactorLink([...live.reactors.keys()][0]) : "#/overview";
  if (!route.section) return location.replace(home);
  if (keyNow() === shownKey) return;
  shownKey = keyNow();
  const focused = document.activeElement;
  const hadFocus = byId("view").contains(focused);
  closeDialog();
  scope?.end();
  scope = new Scope(route.section === "reactors" ? route.name : null);
  fill(byId("view"), build(route));
  if (hadFocus) (document.getElementById(focused.id) ?? byId("view")).focus({ preventScroll: true });
}

export function startRouter() {
  subscribe(show);
  addEventListener("hashchange", () => {
    show();
    scrollTo(0, 0);
  });
}
