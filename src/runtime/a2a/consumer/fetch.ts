import type { HttpClient } from "../../../net/client.js";
import { EventReader, isEventStream } from "../../../net/sse.js";
import { withoutQuery } from "../../../protocol/addresses.js";
import { MeshError } from "../../../protocol/errors.js";
import { restoreNumbers } from "../../../protocol/exact-json.js";
import type { HeaderMap } from "../../../protocol/headers.js";
import { liveCall } from "../../call.js";
import { markNumbers } from "../../marked-numbers.js";
import { contextForOutsider } from "../../observing/propagation.js";
import { frame } from "../../web/event-stream.js";

export interface FetchOptions {
  http: HttpClient;
  /** The only origin that requests may go to. */
  origin: string;
  /** For one answer, or for one event of a stream. */
  maxBytes: number;
  token?: () => string;
}

interface Outgoing {
  method: string;
  headers: HeaderMap;
  body: string | undefined;
  signal: AbortSignal | undefined;
}

const MAX_REDIRECTS = 5;
const BUFFERED_BYTES = 64 * 1024;
/** The fields that hold an agent's own JSON. */
const OPEN_FIELDS = ["data", "metadata"];

/**
 * A `fetch` for one A2A agent. Everything that is sent to the agent passes here, so this is where a request, and
 * the token with it, is kept from going to another origin.
 */
export function a2aFetch(options: FetchOptions): typeof fetch {
  return async (input, init = {}) => {
    const headers = { ...contextForOutsider(liveCall()), ...Object.fromEntries(new Headers(init.headers)) };
    if (options.token) {
      headers.authorization = `Bearer ${options.token()}`;
    }
    const { method = "GET", body, signal } = init;
    const outgoing = {
      method,
      headers,
      body: typeof body === "string" ? restoreNumbers(body) : undefined,
      signal: signal ?? undefined,
    };

    let url = new URL(String(input));
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      if (url.origin !== options.origin) {
        throw leadsElsewhere(options.origin, url);
      }
      const response = await send(options, url, outgoing);
      const { status } = response;
      const location = response.headers.get("location");
      const followed = method === "GET" ? [301, 302, 303, 307, 308] : [307, 308];
      const redirected = location !== null && followed.includes(status);
      if (!redirected && status !== 401 && status !== 403) {
        return response;
      }
      await response.body?.cancel().catch(() => {});
      if (!redirected) {
        throw denied(url, status, options.token !== undefined);
      }
      url = new URL(location, url);
    }
    throw new MeshError(`${withoutQuery(url)} redirects more than ${MAX_REDIRECTS} times.`, { code: "A2A_FAILED" });
  };
}

function leadsElsewhere(origin: string, target: URL): MeshError {
  return new MeshError(
    `The A2A agent at ${origin} points to another origin, ${withoutQuery(target)}. Nothing was sent there.`,
    {
      code: "A2A_OTHER_ORIGIN",
      hint: "If you trust that address, give it as the agent's URL.",
    },
  );
}

function denied(url: URL, status: number, sentToken: boolean): MeshError {
  const why = sentToken ? "refused the bearer token" : "wants credentials";
  return new MeshError(`The A2A agent at ${withoutQuery(url)} ${why} (HTTP ${status}).`, {
    code: "A2A_UNAUTHORIZED",
    hint: sentToken ? "Check the token." : "Set `auth` in a2aConfig.",
  });
}

function send({ http, maxBytes }: FetchOptions, url: URL, { signal, ...request }: Outgoing): Promise<Response> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    let output: ReadableStreamDefaultController<Uint8Array>;
    let events: EventReader | undefined;
    const chunks: Uint8Array[] = [];
    let size = 0;
    const abort = (): void => exchange.abort(new Error("cancelled"));
    const body = new ReadableStream<Uint8Array>(
      {
        start(controller) {
          output = controller;
        },
        pull: () => exchange.resume(),
        cancel: abort,
      },
      new ByteLengthQueuingStrategy({ highWaterMark: BUFFERED_BYTES }),
    );

    const exchange = http.send(
      { origin: url.origin },
      { ...request, path: url.pathname + url.search },
      {
        head(status, headers) {
          // The SDK's parser knows fewer line endings than ours, so it gets the events written afresh.
          if (isEventStream(headers)) {
            events = new EventReader(({ data }) => output.enqueue(Buffer.from(frame(markNumbers(data, OPEN_FIELDS)))));
          }
          const kept = ["content-type", "location"].flatMap((name): [string, string][] =>
            headers[name] ? [[name, String(headers[name])]] : [],
          );
          try {
            resolve(new Response([204, 205, 304].includes(status) ? null : body, { status, headers: kept }));
          } catch {
            exchange.abort(new Error(`its answer (HTTP ${status}) is not valid`));
          }
        },
        data(chunk) {
          size += chunk.length;
          if (events) {
            events.write(chunk);
          } else {
            chunks.push(chunk);
          }
          if ((events?.pendingBytes ?? size) > maxBytes) {
            exchange.abort(new Error(`the answer is over ${maxBytes} bytes`));
          } else if ((output.desiredSize ?? 0) <= 0) {
            exchange.pause();
          }
        },
        end() {
          signal?.removeEventListener("abort", abort);
          if (chunks.length > 0) {
            output.enqueue(Buffer.from(markNumbers(new TextDecoder().decode(Buffer.concat(chunks)), OPEN_FIELDS)));
          }
          output.close();
        },
        fail(error) {
          signal?.removeEventListener("abort", abort);
          output.error(error);
          reject(error);
        },
      },
    );
    signal?.addEventListener("abort", abort);
  });
}
