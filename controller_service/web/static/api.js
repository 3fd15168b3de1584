export class Refusal extends Error {
  constructor(reply) {
    super(reply.detail);
    this.nearest = reply.nearest;
  }
}

/** Is aborted once the service asks for a log-in. */
export const loggedOut = new AbortController();

async function read(response) {
  if (response.status === 401) loggedOut.abort();
  const reply = await response.json();
  if (!response.ok) throw new Refusal(reply);
  return reply;
}

/** Resolves to the reply's JSON. Rejects with a Refusal if the service said no. */
export async function call(method, path, body) {
  const response = await fetch(`api/v1/${path}`, {
    method,
    headers: body ? { "Content-Type": "application/json" } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(method === "GET" ? 4000 : 10000),
  });
  return read(response);
}

/** Sends FormData. Resolves to the reply's JSON and whether something was created, or rejects as `call` does. */
export async function upload(path, form) {
  const response = await fetch(`api/v1/${path}`, { method: "POST", body: form, signal: AbortSignal.timeout(60000) });
  return { reply: await read(response), created: response.status === 201 };
}

export const explain = (error) => (error instanceof Refusal ? error.message : "The service did not answer.");
