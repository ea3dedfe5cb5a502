import type { IncomingMessage, ServerResponse } from "node:http";
import { OpenResponses } from "../../net/open-responses.js";
import { type Listener, listen, sendJson } from "../../net/server.js";
import { originOf } from "../../protocol/addresses.js";
import { MeshError } from "../../protocol/errors.js";
import { type AppOptions, MeshApp } from "./app.js";
import { surveyRoutes } from "./express.js";

type ExpressApp = (request: IncomingMessage, response: ServerResponse) => unknown;

export interface MeshExpressOptions extends AppOptions {
  /** Another name for `autoRun`. Default true. */
  autoStart?: boolean;
}

const FLUSH_MS = 1000;

/** An Express app that the mesh serves: it listens on `httpPort` and answers the health probes. */
export class MeshExpress extends MeshApp {
  readonly #app: ExpressApp;
  readonly #open = new OpenResponses();
  #listening: Promise<void> | undefined;
  #listener: Listener | undefined;

  /** @internal */
  constructor(app: ExpressApp, { autoStart, ...options }: MeshExpressOptions) {
    super({ autoRun: autoStart, ...options });
    this.#app = app;
    this.runtime.onStop(() => this.#close());
  }

  /** Its base URL once it has started. */
  get url(): string | undefined {
    return this.#listener && originOf("http", this.runtime.config.advertisedHost, this.#listener.port);
  }

  override async start(): Promise<void> {
    if (this.runtime.lifecycle.phase === "new") {
      this.#listening = this.#listen();
      this.runtime.beforeStart(this.#listening);
    }
    try {
      await super.start();
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Another name for `stop()`. */
  shutdown(): Promise<void> {
    return this.stop();
  }

  async #listen(): Promise<void> {
    const { config, log, probes } = this.runtime;
    const appsOwnPaths = surveyRoutes(this.#app);
    this.#listener = await listen({ host: config.bindHost, port: config.port }, async (request, response) => {
      this.#open.add(response);
      const [path = ""] = (request.url ?? "").split("?");
      const mayBeProbe = (request.method === "GET" || request.method === "HEAD") && !appsOwnPaths.has(path);
      const probe = mayBeProbe ? probes.get(path) : undefined;
      if (!probe) {
        this.#app(request, response);
        return;
      }
      // The details of a check are left out, because this port may face the public.
      const { ok, body } = await probe();
      sendJson(response, ok ? 200 : 503, body);
    });
    this.port = this.#listener.port;
    log.info(`${config.name} serves HTTP at ${this.url}`);
  }

  async #close(): Promise<void> {
    await this.#listening?.catch(() => {});
    await this.#open.flush(FLUSH_MS);
    await this.#listener?.close();
  }
}

/** Puts an Express app in the mesh and serves it. Unless `autoStart` is false, it starts by itself. */
export function meshExpress(app: ExpressApp, options: MeshExpressOptions): MeshExpress {
  if (typeof app === "function") {
    return new MeshExpress(app, options);
  }
  throw new MeshError("meshExpress(): the first argument must be an Express app.", {
    code: "INVALID_CONFIG",
    hint: "For Hono, or to listen yourself, use mesh.app(options).",
  });
}
