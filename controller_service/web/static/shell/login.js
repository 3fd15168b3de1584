// Asks for a log-in whenever the service does. The view stays behind the form, with whatever was typed in it.

import { explain, send } from "../api.js";
import { byId, setText } from "../dom.js";
import { closeDialog } from "../kit/dialog.js";
import { live, refresh, subscribe } from "./live.js";
import { notify } from "./notices.js";

export function startLogin() {
  byId("login").onsubmit = logIn;
  byId("log-out").onclick = logOut;
  subscribe(show);
}

function show() {
  const form = byId("login");
  const isOut = live.status === "logged-out";
  if (isOut && form.hidden) {
    closeDialog();
    form.hidden = false;
    byId("login-reason").hidden = !live.session;
    form.elements.username.value = live.session?.name ?? "";
    form.elements[live.session?.name ? "password" : "username"].focus();
  }
  form.hidden = !isOut;
  document.body.classList.toggle("logged-out", isOut);
  byId("account").hidden = !live.session?.name;
  setText(byId("user"), live.session?.name ? `${live.session.name} (${live.session.role})` : "");
}

async function logIn(event) {
  event.preventDefault();
  const { username, password } = event.target.elements;
  try {
    await send("POST", "/api/v1/session", { name: username.value.trim(), password: password.value });
    setText(byId("login-message"), "");
  } catch (error) {
    setText(byId("login-message"), explain(error));
  }
  password.value = "";
  await refresh(); // also after a refusal: the service may have come back without users
  if (live.status === "connected") byId("view").focus({ preventScroll: true });
}

async function logOut() {
  try {
    await send("DELETE", "/api/v1/session");
  } catch (error) {
    if (error.status !== 401)
      return notify("log-out", { title: "You are still logged in.", lines: [explain(error)], tone: "doubt" });
  }
  location.reload(); // leaves nothing of this user's on the page
}
