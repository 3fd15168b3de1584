import { call, explain } from "./api.js";
import { byId, element } from "./dom.js";

const SHELF_HOURS = [1, 8, 24, 72];
const when = (time) => new Date(time).toLocaleString([], { dateStyle: "short", timeStyle: "short" });

/** The alarm list, with acknowledging and shelving. */
export class Alarms {
  constructor(state) {
    this.path = `reactors/${state.name}`;
    this.rows = new Map();
    byId("alarm-message").textContent = byId("notify-message").textContent = "";
    byId("notify").onclick = () => this.sendTest();
  }

  /** Rows are kept while their state lasts, so that a refresh takes away no click and no open menu. */
  show({ alarms, shelved, destinations }) {
    const rows = new Map();
    const row = (key, build, text) => {
      rows.set(key, this.rows.get(key) ?? build());
      rows.get(key).querySelector("span").textContent = text;
      return rows.get(key);
    };
    const listed = alarms.map((alarm) => {
      const key = JSON.stringify([alarm.id, alarm.active, alarm.acknowledged]);
      const text = `${alarm.active ? "" : "Back to normal: "}${alarm.message} (${when(alarm.since)})`;
      return row(key, () => this.alarmRow(alarm), text);
    });
    const shelves = shelved.map(({ id, until, user, reason, active }) => {
      const text = `${id}${active ? ", still active" : ""}: until ${when(until)}, by ${user}${reason && ` (${reason})`}`;
      return row(JSON.stringify([id]), () => this.shelfRow(id), text);
    });
    this.rows = rows;
    fill(byId("alarms"), [...listed, ...shelves]);
    byId("notifications").hidden = !destinations;
  }

  alarmRow({ id, priority, active, acknowledged }) {
    const onclick = () => this.send("acknowledge", { id });
    const onchange = ({ target }) => {
      this.send("shelve", { id, duration_h: Number(target.value) });
      target.value = "";
    };
    const hours = SHELF_HOURS.map((value) => element("option", { value }, `for ${value} h`));
    return element(
      "li",
      { className: active ? `${priority} ${acknowledged ? "seen" : "new"}` : "" },
      element("b", {}, priority),
      element("span"),
      acknowledged ? "acknowledged" : element("button", { onclick }, "Acknowledge"),
      element("select", { onchange, ariaLabel: `Shelve ${id}` }, element("option", { value: "" }, "Shelve…"), ...hours),
    );
  }

  shelfRow(id) {
    const button = element("button", { onclick: () => this.send("unshelve", { id }) }, "Unshelve");
    return element("li", {}, element("b", {}, "shelved"), element("span"), button);
  }

  async send(action, body) {
    try {
      this.show(await call("POST", `${this.path}/alarms/${action}`, body));
      byId("alarm-message").textContent = "";
    } catch (error) {
      byId("alarm-message").textContent = explain(error);
    }
  }

  async sendTest() {
    byId("notify-message").textContent = "Sending…";
    byId("notify-message").textContent = await call("POST", `${this.path}/notifications/test`).then(() => "Sent.", explain);
  }
}

function fill(list, rows) {
  if (rows.length !== list.children.length || rows.some((row, at) => row !== list.children[at])) {
    list.replaceChildren(...rows);
  }
}
