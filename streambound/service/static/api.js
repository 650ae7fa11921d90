// Calls to the service. Addresses are relative, so that a proxy may serve it under a path.

const TOKEN = "streambound-token";
const PATIENCE_MS = 15000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export class ConnectionLost extends Error {}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);

export async function get(path, parameters, signal) {
  const query = new URLSearchParams(
    Object.entries(parameters).flatMap(([name, given]) => [given ?? []].flat().map((one) => [name, one])),
  );
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {};
  let response, body;
  try {
    response = await fetch(`v1/${path}?${query}`, {
      headers,
      signal: AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]),
    });
    // A proxy's error page is not JSON, and also means that the service is out of reach.
    body = await response.json();
  } catch {
    throw new ConnectionLost();
  }
  if (!response.ok) throw new Refusal(response.status, body.message);
  return body;
}
