import { address, explain, getFile, runPath } from "../api.js";
import { element } from "../dom.js";
import { dismiss, notify } from "../shell/notices.js";

const FILES = { Report: "report.html", CSV: "samples.csv", Excel: "samples.xlsx", Parquet: "samples.parquet" };
const KEPT_MS = 60_000; // for the browser to save it

let isMaking = false;

/** With `download`, a refusal cannot take the browser away from the console and its stop button. */
export const downloadLink = (text, path, className = "") =>
  element("a", { href: address(path), download: "", className }, text);

export function downloads(run, kinds = Object.keys(FILES)) {
  return kinds.map((kind) => {
    const path = `${runPath(run)}/${FILES[kind]}`;
    const link = downloadLink(kind, path, "button");
    if (kind === "CSV") return link; // it streams at once, and may be too large to hold
    link.onclick = (event) => {
      event.preventDefault();
      if (!isMaking)
        make(`${kind === "Report" ? "report" : `${kind} file`} of ${run}`, path, `${run}.${path.split(".").at(-1)}`);
    };
    return link;
  });
}

/** A plain link would show neither the wait nor a refusal. One at a time leaves a connection free for Stop. */
async function make(what, path, name) {
  isMaking = true;
  notify("download", { title: `Making the ${what}…`, lines: ["The download starts when it is ready."] });
  try {
    const href = URL.createObjectURL(await getFile(path));
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
    dismiss("download");
  } catch (error) {
    notify("download", { title: `The ${what} could not be made.`, lines: [explain(error)], tone: "doubt" });
  } finally {
    isMaking = false;
  }
}
