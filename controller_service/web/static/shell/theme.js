// Light or dark: the system's choice, until the switch says otherwise.

const KEY = "fermentd-theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (systemIsDark.matches ? "dark" : "light");

function remembered() {
  try {
    return localStorage.getItem(KEY);
  } catch {
    return null; // a browser may forbid storage
  }
}

let chosen = remembered();

function apply() {
  document.documentElement.dataset.theme = chosen ?? systemTheme();
  document.dispatchEvent(new Event("themechange"));
}

/** Switching back to the system's theme follows the system again. */
export function switchTheme() {
  const other = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  chosen = other === systemTheme() ? null : other;
  apply();
  try {
    if (chosen) localStorage.setItem(KEY, chosen);
    else localStorage.removeItem(KEY);
  } catch {
    // it then lasts until the page is loaded again
  }
}

systemIsDark.addEventListener("change", apply);
apply();
