import { isLoopback } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { asText, isObject, tryParseJson } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import type { AgentEntry } from "../protocol/listing.js";
import type { RegistrationRequest } from "../protocol/registration.js";
import type { HeartbeatReply } from "../protocol/wiring.js";
import { type HttpClient, type HttpResponse, type Peer, peerAt, splitUrl } from "./client.js";
import { STREAM_SILENCE_MS } from "./sse.js";
import { diagnoseTls } from "./tls-failure.js";
import { type WatchListener, watchEventReader } from "./watch-events.js";

export const REGISTRY_UNREACHABLE = "REGISTRY_UNREACHABLE";
/** Something answers, but one side does not accept the other's TLS. */
export const REGISTRY_TLS = "REGISTRY_TLS";
export const REGISTRATION_REFUSED = "REGISTRATION_REFUSED";

/** The largest wiring, and room for the event's framing and a keep-alive before it. */
const MAX_EVENT_BYTES = LIMITS.wiringBytes + 64 * 1024;

interface Options {
  body?: unknown;
  signal?: AbortSignal;
  timeoutMs?: number;
  maxBytes?: number;
}

interface Replica {
  url: string;
  peer: Peer;
  prefix: string;
}

/**
 * The registry's HTTP API. It works with MCP Mesh's registry too, which lacks only `watch`. Of several replicas it stays
 * with one until that fails. Every request is safe to repeat on the next.
 */
export class RegistryClient {
  /** The URL of the first replica, which identifies the mesh. */
  readonly url: string;
  readonly #replicas: Replica[];
  /** Ends the watch on a replica that we have left. */
  #endWatch: (() => void) | undefined;
  #current: Replica;

  constructor(
    readonly http: HttpClient,
    urls: readonly string[],
    readonly timeoutMs = 10_000,
  ) {
    this.#replicas = urls.map((url) => ({ url, peer: peerAt(url, "registry"), prefix: splitUrl(url).prefix }));
    this.#current = this.#replicas[0] as Replica;
    this.url = this.#current.url;
  }

  /** The replica that answered last. */
  get current(): Replica {
    return this.#current;
  }

  /** Whether a registry answers. It throws if something else does. */
  async isUp(): Promise<boolean> {
    try {
      const { service } = await this.get<{ service?: string }>("/");
      if (service === "mcp-mesh-registry") {
        return true;
      }
    } catch (error) {
      if (error instanceof MeshError && error.code === REGISTRY_UNREACHABLE) {
        return false;
      }
      throw error;
    }
    throw this.#unexpected("it is not a registry");
  }

  async agents(query: Record<string, string> = {}): Promise<AgentEntry[]> {
    const { agents } = await this.get<{ agents?: AgentEntry[] | null }>("/agents", query);
    return agents ?? [];
  }

  async register(registration: RegistrationRequest, signal?: AbortSignal): Promise<HeartbeatReply> {
    const response = await this.send("POST", "/heartbeat", { body: registration, signal });
    const body = tryParseJson(response.text);
    if (isObject(body) && (body.status === "error" || [400, 403, 413].includes(response.status))) {
      const message = `The registry refused ${registration.agent_id}: ${asText(body.message ?? body.error)}`;
      throw new MeshError(message, { code: REGISTRATION_REFUSED });
    }
    return this.read<HeartbeatReply>(response);
  }

  /** A heartbeat without a body. Any answer but "current" asks for a full registration. */
  async beat(agentId: string, signal?: AbortSignal): Promise<"current" | "changed" | "unknown"> {
    const { status } = await this.send("HEAD", `/heartbeat/${agentId}`, { signal });
    if (status >= 500) {
      throw this.#unexpected(`HTTP ${status}`);
    }
    if (status === 200) {
      return "current";
    }
    return status === 202 ? "changed" : "unknown";
  }

  async unregister(agentId: string, timeoutMs: number): Promise<void> {
    await this.send("DELETE", `/agents/${agentId}`, { timeoutMs });
  }

  /**
   * Receives an agent's wiring and whom to trust, now and on each change. Resolves when the stream ends, to its HTTP status or 0.
   * It rejects if a wiring is over the limit.
   */
  watch(agentId: string, listener: WatchListener, signal: AbortSignal): Promise<number> {
    return new Promise((resolve, reject) => {
      let status = 0;
      const cancel = (): void => exchange.abort(new Error("the watch was ended"));
      const silence = setTimeout(cancel, STREAM_SILENCE_MS);
      const finish = (): void => {
        clearTimeout(silence);
        this.#endWatch = undefined;
        signal.removeEventListener("abort", cancel);
        resolve(status);
      };
      const events = watchEventReader(listener);
      // A registry that does not know the parameter sends whole wirings.
      const request = { method: "GET", path: `${this.#current.prefix}/watch/${agentId}?changes=true` };
      const exchange = this.http.send(this.#current.peer, request, {
        head(answered) {
          status = answered;
        },
        data(chunk) {
          silence.refresh();
          events.write(chunk);
          if (events.pendingBytes > MAX_EVENT_BYTES) {
            const message = `The wiring of ${agentId} is over the limit of ${LIMITS.wiringBytes} bytes.`;
            reject(new MeshError(message, { code: "REGISTRY_ERROR" }));
            cancel();
          }
        },
        end: finish,
        fail: finish,
      });
      signal.addEventListener("abort", cancel);
      this.#endWatch = cancel;
    });
  }

  async get<T>(path: string, query: Record<string, string> = {}): Promise<T> {
    const search = new URLSearchParams(query).toString();
    return this.read<T>(await this.send("GET", search ? `${path}?${search}` : path));
  }

  async send(method: string, path: string, options: Options = {}): Promise<HttpResponse> {
    const { body, signal, maxBytes, timeoutMs = this.timeoutMs } = options;
    const content =
      body === undefined ? {} : { body: JSON.stringify(body), headers: { "content-type": "application/json" } };
    const start = this.#replicas.indexOf(this.#current);
    const order = [...this.#replicas.slice(start), ...this.#replicas.slice(0, start)];
    // The timeout is short, so that after a frozen replica there is still time to send the heartbeat to the next.
    const limits = { timeoutMs: order.length > 1 ? timeoutMs / 3 : timeoutMs, signal, maxBytes };
    let refusal: HttpResponse | undefined;
    const failures = new Map<string, unknown>();
    for (const replica of order) {
      try {
        const response = await this.http.request(
          replica.peer,
          { method, path: replica.prefix + path, ...content },
          limits,
        );
        if (response.status === 403) {
          this.http.recheckCertificate();
        }
        if (response.status !== 503) {
          return this.#switchTo(replica, response);
        }
        refusal = response;
      } catch (error) {
        failures.set(replica.url, error);
        if (signal?.aborted) {
          break;
        }
      }
    }
    if (refusal) {
      return refusal;
    }
    throw await this.#explain(failures);
  }

  /** The JSON body of a successful response. */
  read<T>({ status, text }: HttpResponse): T {
    const body = tryParseJson(text);
    if (!isObject(body)) {
      throw this.#unexpected(`HTTP ${status} without JSON`);
    }
    if (status >= 400 && status < 500 && !isUnknownRoute({ status, text })) {
      const message = `The registry at ${this.#current.url} refused this: ${asText(body.error ?? body.message)}`;
      throw new MeshError(message, { code: status === 403 ? "ACCESS_DENIED" : "REGISTRY_ERROR" });
    }
    if (status >= 300) {
      throw this.#unexpected(`HTTP ${status}: ${asText(body.error ?? body.message)}`);
    }
    return body as T;
  }

  /** The error for a request that no replica answered. `failures` has each one's error by its URL. */
  async #explain(failures: ReadonlyMap<string, unknown>): Promise<MeshError> {
    for (const [url, cause] of failures) {
      const failure = await diagnoseTls(url, cause);
      if (failure) {
        this.http.recheckCertificate();
        return new MeshError(`The server at ${url} ${failure.problem}.`, {
          code: REGISTRY_TLS,
          hint: failure.hint,
          cause,
        });
      }
    }
    const cause = [...failures.values()].at(-1);
    const addresses = this.#replicas.map(({ url }) => url).join(" or ");
    return new MeshError(`No registry answers at ${addresses}: ${messageOf(cause)}.`, {
      code: REGISTRY_UNREACHABLE,
      hint: isLoopback(new URL(this.url).hostname)
        ? "Start a mesh with `meshctl start`, or name its registry with --registry-url."
        : "Check the address, that the registry runs there, and that it listens beyond loopback (HOST=0.0.0.0).",
      cause,
    });
  }

  #switchTo(replica: Replica, response: HttpResponse): HttpResponse {
    if (replica !== this.#current) {
      this.#endWatch?.();
    }
    this.#current = replica;
    return response;
  }

  #unexpected(what: string): MeshError {
    return new MeshError(`Unexpected answer from ${this.#current.url}: ${what}`, {
      code: "REGISTRY_ERROR",
      hint: "Check that this address is the mesh's registry.",
    });
  }
}

/** Whether a 404 is about the route itself, as opposed to a thing that the route looked for. */
export function isUnknownRoute({ status, text }: Pick<HttpResponse, "status" | "text">): boolean {
  const body = status === 404 ? tryParseJson(text) : undefined;
  const message = isObject(body) && typeof body.error === "string" ? body.error : "";
  return status === 404 && (message === "" || message.startsWith("There is no route"));
}
