import { call, explain } from "./api.js";
import { Chart, MEASURED } from "./chart.js";
import { CountForm } from "./count_form.js";
import { byId, element } from "./dom.js";

const REFRESH_MS = 2000;
const TIME = new Intl.DateTimeFormat(undefined, {
  month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", timeZoneName: "short",
});

/** The cell counts of one of the reactor's runs, and the size distribution of the latest. */
export class Counts {
  constructor(state) {
    this.reactor = state.name;
    this.due = 0;
    this.turn = 0;
    this.picker = byId("count-run");
    this.picker.replaceChildren();
    this.picker.onchange = () => this.reload();
    this.form = new CountForm(() => this.path, () => this.reload());
  }

  get path() {
    return `runs/${this.picker.value}/counts`;
  }

  show(state) {
    this.form.show(state);
    this.current = state.run?.name;
    if (performance.now() >= this.due) this.reload();
  }

  /** A historian that is away has its own alarm, so a failure only leaves the list as it was. */
  async reload() {
    const turn = ++this.turn;
    this.due = Infinity;
    try {
      await this.offerRuns();
      const path = this.path;
      const counts = this.picker.value ? await call("GET", path) : [];
      const latest = counts.findLast((count) => !count.withdrawn_at);
      const stale = latest && latest.id !== this.drawn;
      const distribution = stale && (await call("GET", `${path}/${latest.id}/distribution`));
      if (turn !== this.turn) return;
      this.list(path, counts);
      if (stale || !latest) this.draw(latest, distribution);
    } catch {
      return;
    } finally {
      this.due = performance.now() + REFRESH_MS;
    }
  }

  async offerRuns() {
    const offered = [...this.picker.options].map((option) => option.value);
    if (this.current ? offered.includes(this.current) : offered.length) return;
    const runs = (await call("GET", "runs")).filter((run) => run.reactor === this.reactor).reverse();
    this.picker.replaceChildren(...runs.map(({ name }) => element("option", {}, name)));
    byId("counts").hidden = byId("count-import").hidden = !runs.length;
  }

  list(path, counts) {
    const listed = JSON.stringify([path, counts]);
    if (listed === this.listed) return; // new rows would swallow a click
    this.listed = listed;
    byId("count-table").hidden = !counts.length;
    byId("no-counts").hidden = counts.length > 0;
    byId("count-rows").replaceChildren(...counts.reverse().flatMap((count) => this.rows(path, count)));
  }

  rows(path, count) {
    const link = ({ number, name, is_blank }) =>
      element("a", { href: `api/v1/${path}/${count.id}/files/${number}` }, is_blank ? `${name} (blank)` : name);
    const withdraw = element("button", { onclick: () => this.withdraw(path, count) }, "Withdraw");
    const cells = [
      [String(count.id)],
      [`${TIME.format(new Date(count.sampled_at))} (${count.time_h.toFixed(2)} h)`],
      [element(count.withdrawn_at ? "s" : "strong", {}, count.cells_per_ml.toExponential(3))],
      [count.cells_per_ml_sd?.toExponential(1) ?? "–"],
      [String(count.replicates.length)],
      count.files.flatMap((file) => [link(file), " "]),
      [count.withdrawn_at ? `withdrawn by ${count.withdrawn_by}` : withdraw],
    ];
    const row = element("tr", {}, ...cells.map((cell) => element("td", {}, ...cell)));
    const options = `Extra dilution ${count.extra_dilution}, cut-off ${count.debris_cutoff_um} µm`;
    const warnings = count.warnings.map((text) => element("div", { className: "problem" }, text));
    const note = element("td", { colSpan: 6 }, `${options}, ${count.imported_by}.`);
    if (!count.withdrawn_at) note.append(...warnings);
    return [row, element("tr", { className: "note" }, element("td"), note)];
  }

  draw(count, distribution) {
    this.chart?.remove();
    this.drawn = count?.id;
    this.chart = count && new Chart(byId("distribution"), {
      title: `size distribution of count ${count.id}`,
      unit: "million cells/mL per channel",
      x: "diameter (µm)",
      lines: [{ label: "cells", ...MEASURED }],
    });
    this.chart?.draw([distribution.diameters_um, distribution.cells_per_ml_by_channel.map((each) => each / 1e6)]);
  }

  async withdraw(path, count) {
    if (!confirm(`Withdraw count ${count.id}? It is kept, and marked as wrong.`)) return;
    try {
      await call("POST", `${path}/${count.id}/withdraw`);
      this.form.say(`Withdrew count ${count.id}.`);
    } catch (error) {
      this.form.say(explain(error), true);
    }
    this.reload();
  }

  remove() {
    this.turn++;
    this.draw();
  }
}
