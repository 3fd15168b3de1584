// Reading about a run that may have only just started.

import { get, runPath } from "../api.js";
import { live } from "../shell/live.js";

const known = new Set();

export async function storedRuns() {
  const runs = await get("/api/v1/runs");
  for (const { name } of runs) known.add(name);
  return runs;
}

/** A run is stored a moment after it starts. Until then this resolves to `nothing`. */
export async function getOfRun(run, suffix, nothing = []) {
  if (!known.has(run)) await storedRuns();
  return known.has(run) ? get(`${runPath(run)}${suffix}`) : nothing;
}

export const isUnderWay = (name) => [...live.reactors.values()].some((state) => state.run?.name === name);
