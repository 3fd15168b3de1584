import { explain, NoAnswer } from "../api.js";
import { element, setText } from "../dom.js";
import { refresh } from "../shell/live.js";
import { notify } from "../shell/notices.js";
import { clockTime } from "./time.js";

const SLOW_MS = 600;
const GOOD_NEWS_MS = 15000;

/** The line under a form that says how its command went. */
export class Outcome {
  node = element("p", { className: "outcome", role: "status" });
  #pending = new Set();
  #fading = null;
  #isHomeless;

  /** A `homeless` one has no place on the page, so each of its failures becomes a notice. */
  constructor({ homeless = false } = {}) {
    this.#isHomeless = homeless;
  }

  say(text, isProblem = false) {
    setText(this.node, text);
    this.node.classList.toggle("problem", isProblem);
    clearTimeout(this.#fading);
    if (text && !isProblem) this.#fading = setTimeout(() => this.say(""), GOOD_NEWS_MS);
  }

  /**
   * Runs `work`, which may resolve to a text to show. `what` names it, as in "Starting the run".
   * A failure that might go unseen here, or that leaves the result unknown, also becomes a notice.
   */
  async command(what, work) {
    const error = await this.#attempt(what, work);
    const time = clockTime(Date.now());
    if (error instanceof NoAnswer) {
      const lines = ["It may or may not have been carried out. Check before you repeat it."];
      notify(what, { title: `${what} got no answer, at ${time}.`, lines, tone: "doubt" });
    } else if (error && (!this.node.isConnected || error.status === 401)) {
      notify(what, { title: `${what} was refused, at ${time}.`, lines: [explain(error)], tone: "doubt" });
    }
    await refresh();
  }

  /** As `command`, for work that changes nothing. Resolves to the error, if there was one. */
  async query(work) {
    const error = await this.#attempt("", work);
    if (error && this.#isHomeless) notify("query", { title: explain(error), tone: "doubt" });
    return error;
  }

  /** Resolves to the error, if there was one. */
  async #attempt(what, work) {
    if (this.#pending.has(what)) return null; // a double tap must not count a sample twice
    this.#pending.add(what);
    this.say("");
    const slow = setTimeout(() => this.node.classList.add("busy"), SLOW_MS);
    try {
      const text = await work();
      if (typeof text === "string") this.say(text);
      return null;
    } catch (error) {
      this.say(explain(error), true);
      return error;
    } finally {
      clearTimeout(slow);
      this.node.classList.remove("busy");
      this.#pending.delete(what);
    }
  }
}
