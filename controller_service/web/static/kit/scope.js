import { explain, reactorPath } from "../api.js";
import { live, subscribe } from "../shell/live.js";

/** The life of a view, or of a part of one: what it watches, polls and owns ends with it. */
export class Scope {
  #endings = new Set();
  ended = false;

  /** `reactor` is the name of the reactor that it is about, if any. */
  constructor(reactor) {
    this.reactor = reactor;
    this.path = reactor && reactorPath(reactor);
  }

  get state() {
    return live.reactors.get(this.reactor);
  }

  /** Calls `show(state)` now, and with each answer of the service. */
  watch(show) {
    show(this.state);
    this.#endings.add(subscribe(() => show(this.state)));
  }

  /**
   * Shows what `load()` resolves to, now and then every `seconds`, and tells `onProblem` why not, or "".
   * Returns a function that does it at once.
   */
  poll(seconds, load, show, onProblem = () => {}) {
    let [timer, latest] = [null, 0];
    const again = async () => {
      const turn = ++latest;
      const counts = () => turn === latest && !this.ended;
      clearTimeout(timer);
      try {
        if (live.status !== "connected" || this.ended) return;
        const loaded = await load();
        if (!counts()) return;
        onProblem("");
        show(loaded);
      } catch (error) {
        const problem = explain(error);
        if (counts()) onProblem(problem);
      } finally {
        if (counts()) timer = setTimeout(again, 1000 * (live.status === "connected" ? seconds : 1));
      }
    };
    this.#endings.add(() => clearTimeout(timer));
    again();
    return again;
  }

  /** Takes anything with a `destroy()`, and returns it. */
  own(part) {
    this.#endings.add(() => part.destroy());
    return part;
  }

  child(reactor = this.reactor) {
    const child = new Scope(reactor);
    const ending = () => child.end();
    this.#endings.add(ending);
    child.#endings.add(() => this.#endings.delete(ending));
    return child;
  }

  /** Returns `show(key, build)`, which fills `node` with `build(scope)` whenever the key is a new one. */
  slot(node) {
    let [shownKey, scope] = [undefined, null];
    return (key, build) => {
      if (key === shownKey || this.ended) return;
      shownKey = key;
      scope?.end();
      scope = this.child();
      node.replaceChildren(...[build(scope)].flat().filter(Boolean));
    };
  }

  end() {
    this.ended = true;
    for (const ending of [...this.#endings]) ending();
    this.#endings.clear();
  }
}
