import { byId, setText } from "../dom.js";
import { currentRoute } from "./links.js";
import { switchTheme } from "./theme.js";

function showTheme() {
  const other = document.documentElement.dataset.theme === "dark" ? "Light" : "Dark";
  setText(byId("theme"), other);
  byId("theme").ariaLabel = `${other} theme`;
}

function showSection() {
  for (const link of byId("sections").children) {
    link.ariaCurrent = link.hash === `#/${currentRoute().section}` ? "page" : null;
  }
}

export function startHeader() {
  byId("theme").onclick = switchTheme;
  byId("skip").onclick = () => byId("view").focus();
  document.addEventListener("themechange", showTheme);
  addEventListener("hashchange", showSection);
  showTheme();
  showSection();
  // Dialogs, and whatever is scrolled to, keep clear of the header however many strips it has.
  const noteHeight = () => document.documentElement.style.setProperty("--top-height", `${byId("top").offsetHeight}px`);
  new ResizeObserver(noteHeight).observe(byId("top"));
}
