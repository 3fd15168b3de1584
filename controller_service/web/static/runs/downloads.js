import { address, runPath } from "../api.js";
import { element } from "../dom.js";

const FILES = { Report: "report.html", CSV: "samples.csv", Excel: "samples.xlsx", Parquet: "samples.parquet" };

/** With `download`, a refusal cannot take the browser away from the console and its stop button. */
export const downloadLink = (text, path, className = "") => element("a", { href: address(path), download: "", className }, text);

export const downloads = (run, kinds = Object.keys(FILES)) => kinds.map((kind) => downloadLink(kind, `${runPath(run)}/${FILES[kind]}`, "button"));
