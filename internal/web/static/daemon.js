// Talking to the daemon.

// The daemon answers a poll within 10 s, and a question within 25 s.
const pollTimeout = 15_000;
const questionTimeout = 30_000;
const retryAfter = 1000;

class Refusal extends Error {}

async function get(route, parameters, signal) {
  const response = await fetch(`api/v1/${route}?${new URLSearchParams(parameters)}`, { signal });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(body.error ?? `HTTP status ${response.status}`);
}

const reasonOf = (error) => (error instanceof Refusal ? error.message : "the daemon does not answer");

// ask resolves to {result} or {error}.
export async function ask(route, parameters, signal) {
  try {
    const response = await get(route, parameters, AbortSignal.any([signal, AbortSignal.timeout(questionTimeout)]));
    return { result: await response.json() };
  } catch (error) {
    return { error: reasonOf(error) };
  }
}

// follow reports each version of the fabric, for ever. A hidden tab asks for
// nothing, since a browser opens only six connections to one host.
export async function follow({ onFabric, onContact, onLoss }) {
  let after = "";
  for (;;) {
    while (document.hidden) {
      await new Promise((resume) => document.addEventListener("visibilitychange", resume, { once: true }));
    }
    let fabric;
    try {
      const response = await get("fabric", { after }, AbortSignal.timeout(pollTimeout));
      if (response.status === 200) {
        fabric = await response.json();
        after = response.headers.get("Fabric-Version");
      }
    } catch (error) {
      onLoss(reasonOf(error));
      after = "";
      await new Promise((resume) => setTimeout(resume, retryAfter));
      continue;
    }
    onContact();
    if (fabric) onFabric(fabric);
  }
}
