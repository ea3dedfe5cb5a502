import { MeshError, messageOf } from "../protocol/errors.js";
import { asText, isObject, tryParseJson } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import type { AgentEntry } from "../protocol/listing.js";
import type { RegistrationRequest } from "../protocol/registration.js";
import type { HeartbeatReply, Wiring } from "../protocol/wiring.js";
import { type HttpClient, type HttpResponse, type Peer, peerAt, splitUrl } from "./client.js";
import { EventReader, STREAM_SILENCE_MS } from "./sse.js";

export const REGISTRY_UNREACHABLE = "REGISTRY_UNREACHABLE";
export const REGISTRATION_REFUSED = "REGISTRATION_REFUSED";

interface Options {
  body?: unknown;
  signal?: AbortSignal;
  timeoutMs?: number;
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
  /** The first replica's, by which the mesh is known. */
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
      if (service === "mcp-mesh-registry") return true;
    } catch (error) {
      if (error instanceof MeshError && error.code === REGISTRY_UNREACHABLE) return false;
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
    if (status >= 500) throw this.#unexpected(`HTTP ${status}`);
    if (status === 200) return "current";
    return status === 202 ? "changed" : "unknown";
  }

  async unregister(agentId: string, timeoutMs: number): Promise<void> {
    await this.send("DELETE", `/agents/${agentId}`, { timeoutMs });
  }

  /** Receives an agent's wiring, now and on each change. Resolves when the stream ends, to its HTTP status or 0. */
  watch(agentId: string, onWiring: (wiring: Wiring) => void, signal: AbortSignal): Promise<number> {
    return new Promise((resolve) => {
      let status = 0;
      const cancel = (): void => exchange.abort(new Error("the watch was ended"));
      const silence = setTimeout(cancel, STREAM_SILENCE_MS);
      const finish = (): void => {
        clearTimeout(silence);
        this.#endWatch = undefined;
        signal.removeEventListener("abort", cancel);
        resolve(status);
      };
      const events = new EventReader(({ event, data }) => {
        const wiring = tryParseJson(data);
        if (event === "wiring" && isObject(wiring)) onWiring(wiring);
      });
      const request = { method: "GET", path: `${this.#current.prefix}/watch/${agentId}` };
      const exchange = this.http.send(this.#current.peer, request, {
        head(answered) {
          status = answered;
        },
        data(chunk) {
          silence.refresh();
          events.write(chunk);
          if (events.pendingBytes > LIMITS.bodyBytes) cancel();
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
    const { body, signal, timeoutMs = this.timeoutMs } = options;
    const content = body !== undefined && {
      body: JSON.stringify(body),
      headers: { "content-type": "application/json" },
    };
    const start = this.#replicas.indexOf(this.#current);
    const order = [...this.#replicas.slice(start), ...this.#replicas.slice(0, start)];
    // A frozen replica must leave time for a heartbeat to reach the next.
    const limits = { timeoutMs: order.length > 1 ? timeoutMs / 3 : timeoutMs, signal };
    let refusal: HttpResponse | undefined;
    let cause: unknown;
    for (const replica of order) {
      try {
        const response = await this.http.request(
          replica.peer,
          { method, path: replica.prefix + path, ...content },
          limits,
        );
        if (response.status !== 503) return this.#settleOn(replica, response);
        refusal = response;
      } catch (error) {
        cause = error;
        if (signal?.aborted) break;
      }
    }
    if (refusal) return refusal;
    throw new MeshError(
      `No registry answers at ${this.#replicas.map(({ url }) => url).join(" or ")}: ${messageOf(cause)}.`,
      {
        code: REGISTRY_UNREACHABLE,
        hint: "Start a mesh with `meshctl start`, or name its registry with --registry-url.",
        cause,
      },
    );
  }

  /** The JSON body of a successful response. */
  read<T>({ status, text }: HttpResponse): T {
    const body = tryParseJson(text);
    if (!isObject(body)) throw this.#unexpected(`HTTP ${status} without JSON`);
    if (status >= 300) throw this.#unexpected(`HTTP ${status}: ${asText(body.error ?? body.message)}`);
    return body as T;
  }

  #settleOn(replica: Replica, response: HttpResponse): HttpResponse {
    if (replica !== this.#current) this.#endWatch?.();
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
