const PAUSE_MS = 3000;
const LONGEST_PAUSE_MS = 15_000;

/**
 * Runs `work` now, and again after a pause for as long as it resolves to true or fails. It never runs twice at once,
 * rests while the tab is hidden, and takes longer pauses if the service is slow. Returns a function that runs it soon.
 */
export function poll(work, failed, signal) {
  let [timer, busy, due] = [0, false, false];

  async function turn() {
    clearTimeout(timer);
    due = true;
    if (busy || document.hidden || signal.aborted) return;
    [busy, due] = [true, false];
    const began = performance.now();
    const again = await work().catch((error) => {
      failed(error);
      return true;
    });
    busy = false;
    const pause = Math.min(LONGEST_PAUSE_MS, Math.max(PAUSE_MS, 4 * (performance.now() - began)));
    if (due || again) timer = setTimeout(turn, due ? 0 : pause);
  }

  document.addEventListener("visibilitychange", () => due && turn(), { signal });
  signal.addEventListener("abort", () => clearTimeout(timer));
  turn();
  return turn;
}
