import { call, explain, loggedOut } from "./api.js";
import { byId } from "./dom.js";

// Any other button or field is a command. The service enforces the roles; this only shows them.
const FOR_VIEWERS = "#account *, #login *, #transition *, #nearest, #preview button:not([value=confirm])";

/** Shows who is logged in, and asks for a log-in whenever the service does. */
export async function watchSession() {
  loggedOut.signal.addEventListener("abort", askForLogin);
  byId("log-out").onclick = () => call("DELETE", "session").then(reload, showFailedLogOut);
  try {
    const { name, role } = await call("GET", "session");
    byId("account").hidden = !name;
    byId("user").textContent = `${name} (${role})`;
    if (role !== "operator") keepCommandsDisabled();
  } catch {
    if (!loggedOut.signal.aborted) setTimeout(watchSession, 1000);
  }
}

const reload = () => location.reload();
const showFailedLogOut = (error) => loggedOut.signal.aborted || alert(`You are still logged in. ${explain(error)}`);

function askForLogin() {
  const form = byId("login");
  const { username, password } = form.elements;
  document.body.classList.add("logged-out");
  form.hidden = false;
  username.focus();
  form.onsubmit = async (event) => {
    event.preventDefault();
    try {
      await call("POST", "session", { name: username.value.trim(), password: password.value });
      reload();
    } catch (error) {
      password.value = "";
      byId("login-message").textContent = explain(error);
    }
  };
}

/** The page adds and enables controls as it goes. */
function keepCommandsDisabled() {
  const disable = () => {
    for (const control of document.querySelectorAll(`:is(button, input):enabled:not(${FOR_VIEWERS})`)) {
      Object.assign(control, { disabled: true, title: "Only an operator may do this" });
    }
  };
  const changes = { subtree: true, childList: true, attributeFilter: ["disabled"] };
  new MutationObserver(disable).observe(document.body, changes);
  disable();
}
