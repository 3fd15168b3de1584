// Makes it plain that what is on the page is no longer true.

import { byId, element, fill, setText } from "../dom.js";
import { clockTime, duration } from "../kit/time.js";
import { live, subscribe } from "./live.js";

const OLD_AFTER_MS = 6000; // as after the tablet has slept, before a request has had the time to fail

export function startConnectionBanner() {
  const age = element("span", { ariaHidden: "true" });
  fill(byId("connection"), element("p", {}, element("b", {}, "No connection to the service. "), age));
  const show = () => {
    const silentMs = live.heardAt && Date.now() - live.heardAt;
    const isLost =
      live.status === "lost" || (live.status === "connected" && !document.hidden && silentMs > OLD_AFTER_MS);
    byId("connection").hidden = !isLost;
    document.body.classList.toggle("offline", isLost);
    const old = `What you see is from ${clockTime(live.heardAt)}, ${duration(silentMs / 3.6e6)} ago. `;
    setText(age, `${live.heardAt ? old : ""}Pumps may still be running. Trying again…`);
  };
  subscribe(show);
  setInterval(show, 1000);
}
