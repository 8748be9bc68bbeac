// Calls to a partner's two servers, which need a token.

import {
  SingleFlight,
  type TaskContext,
  taskScope,
  Upstream,
} from "@belay/concurrent";
import process from "node:process";
import { log } from "./log.ts";

const ORIGIN = process.env.PARTNER_URL ?? "http://127.0.0.1:9000";

class HttpError extends Error {
  readonly status: number;

  constructor({ status, url }: Response) {
    super(`Got ${status} for ${url}`);
    this.status = status;
  }
}

async function fetchText(path: string, init: RequestInit): Promise<string> {
  const response = await fetch(ORIGIN + path, init);
  const text = await response.text();
  if (!response.ok) throw new HttpError(response);
  return text;
}

const refreshes = new SingleFlight<string>();
let token: string | undefined;

/** Requests that need a token share one refresh, and one may leave without harming it. */
async function getToken(signal: AbortSignal): Promise<string> {
  return token ?? await refreshes.run(async function refreshToken({ signal }) {
    // No caller's deadline reaches shared work, so it needs a limit of its own.
    return token = await taskScope(
      ({ signal }) => fetchText("/token", { method: "POST", signal }),
      { signal, timeout: 2000 },
    );
  }, { signal });
}

async function get(path: string, { signal }: TaskContext): Promise<string> {
  const used = await getToken(signal);
  try {
    return await fetchText(path, {
      headers: { authorization: `Bearer ${used}` },
      signal,
    });
  } catch (error) {
    const isExpired = error instanceof HttpError && error.status === 401;
    if (isExpired && token === used) token = undefined; // The retry gets a new one.
    throw error;
  }
}

/** Each server has an upstream of its own, so that one's trouble spares the other. */
function connect(name: string, attemptTimeout: number): Upstream {
  return new Upstream(name, {
    concurrency: 20,
    attemptTimeout,
    maxAttempts: 2,
    breaker: { failures: 5 },
    isRetriable: (error) =>
      !(error instanceof HttpError) || error.status === 401 ||
      error.status >= 500,
    onStateChange: ({ state }) => log(`${name} is ${state}`),
  });
}

const weather = connect("weather", 1000);
const photos = connect("photos", 500);

/** What a route's page shows. The forecast is required, and the photo is not. */
export async function describeRoute(
  route: string,
  { signal }: TaskContext,
): Promise<{ forecast: string; photo: string }> {
  const name = encodeURIComponent(route);
  const [forecast, photo] = await Promise.all([
    weather.run((attempt) => get(`/weather/${name}`, attempt), { signal }),
    photos.run((attempt) => get(`/photos/${name}`, attempt), {
      signal,
      maxAttempts: 1,
    })
      .catch(() => "no photo"),
  ]);
  return { forecast, photo };
}
