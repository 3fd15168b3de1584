// Every request of the console. Paths are given in full, as "/api/v1/runs".

const READ_WITHIN_S = 15;
const COMMAND_WITHIN_S = 12; // the service waits up to 5 s for the devices, and as long for the disk

/** The service answered, and said no. */
export class Refusal extends Error {
  constructor(status, reply) {
    super(reply.detail);
    this.status = status;
    this.nearest = reply.nearest;
  }
}

/** Nothing usable came back, so a command may or may not have been carried out. */
export class NoAnswer extends Error {}

/** Relative to the page, which a proxy may serve under a prefix. */
export const address = (path) => `.${path}`;
export const reactorPath = (name) => `/api/v1/reactors/${encodeURIComponent(name)}`;
export const runPath = (name) => `/api/v1/runs/${encodeURIComponent(name)}`;

async function request(path, options, withinS, form = "json") {
  let response, reply;
  try {
    response = await fetch(address(path), {
      ...options,
      cache: "no-store",
      signal: AbortSignal.timeout(withinS * 1000),
    });
    reply = await response[response.ok ? form : "json"]();
  } catch {
    throw new NoAnswer(
      response?.status >= 400 ? `The service failed with status ${response.status}.` : "The service did not answer.",
    );
  }
  if (!response.ok) throw new Refusal(response.status, reply);
  return { reply, created: response.status === 201 };
}

/** Resolves to the reply's JSON. Rejects with a Refusal or a NoAnswer. */
export const get = async (path, { withinS = READ_WITHIN_S } = {}) => (await request(path, {}, withinS)).reply;

let stopsSeen = [];

/** Takes the reactors' states that the page shows. */
export function noteStops(states) {
  stopsSeen = states.map(({ name, stops }) => [`${reactorPath(name)}/`, stops]);
}

const stopsAt = (path) => stopsSeen.find(([reactor]) => path.startsWith(reactor))?.[1];

/**
 * As `get`, for a command with an optional JSON body. The service refuses it if a Stop overtakes it.
 * Whoever awaits anything between the operator's decision and this call must give the `stops` that were shown.
 */
export async function send(method, path, body, { withinS = COMMAND_WITHIN_S, stops = stopsAt(path) } = {}) {
  const headers = {
    ...(body && { "Content-Type": "application/json" }),
    ...(stops != null && { "Fermentd-Stops": stops }),
  };
  return (await request(path, { method, headers, body: body && JSON.stringify(body) }, withinS)).reply;
}

/** Resolves to a Blob. The service may take minutes to make it. */
export const getFile = async (path) => (await request(path, {}, 1800, "blob")).reply;

/** Sends FormData. Resolves to `{ reply, created }`. */
export const upload = (path, form) => request(path, { method: "POST", body: form }, 60);

/** A failed request as a sentence. Any other error is a fault of the page, and is thrown again. */
export function explain(error) {
  if (!(error instanceof Refusal || error instanceof NoAnswer)) throw error;
  const text = String(error.message).replace(/^[a-z](?=[a-z]*[ ,])/, (first) => first.toUpperCase());
  return /[.?!]$/.test(text) ? text : `${text}.`;
}
