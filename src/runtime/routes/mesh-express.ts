import type { IncomingMessage, ServerResponse } from "node:http";
import { type Listener, listen, sendJson } from "../../net/server.js";
import { originOf } from "../../protocol/addresses.js";
import { MeshError } from "../../protocol/errors.js";
import { Bell } from "../../system/waiting.js";
import { type AppOptions, MeshApp } from "./app.js";
import { surveyRoutes } from "./express.js";

type ExpressApp = (request: IncomingMessage, response: ServerResponse) => unknown;

export interface MeshExpressOptions extends AppOptions {
  /** Another name for `autoRun`. */
  autoStart?: boolean;
}

const FLUSH_MS = 1000;

/** An Express app that the mesh serves: it listens on `httpPort` and answers the health probes. */
export class MeshExpress extends MeshApp {
  readonly #app: ExpressApp;
  readonly #flushed = new Bell();
  #listening: Promise<void> | undefined;
  #listener: Listener | undefined;
  #unanswered = 0;
  #stopped = false;

  /** @internal */
  constructor(app: ExpressApp, { autoStart, ...options }: MeshExpressOptions) {
    super({ autoRun: autoStart, ...options });
    this.#app = app;
  }

  /** Its base URL once it has started. */
  get url(): string | undefined {
    return this.#listener && originOf("http", this.lifecycle.config.advertisedHost, this.#listener.port);
  }

  override async start(): Promise<void> {
    if (!this.#listening && !this.#stopped) {
      this.#listening = this.#listen();
      this.lifecycle.prepare(this.#listening);
    }
    try {
      await super.start();
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  override async stop(): Promise<void> {
    this.#stopped = true;
    await super.stop();
    await this.#listening?.catch(() => {});
    if (this.#unanswered > 0) await this.#flushed.wait(FLUSH_MS);
    await this.#listener?.close();
  }

  /** Another name for `stop()`. */
  shutdown(): Promise<void> {
    return this.stop();
  }

  async #listen(): Promise<void> {
    const { config, log, probes } = this.lifecycle;
    const taken = surveyRoutes(this.#app);
    const ours = new Map(Object.entries(probes).filter(([path]) => !taken.has(path)));
    this.#listener = await listen({ host: config.bindHost, port: config.port }, async (request, response) => {
      this.#unanswered++;
      response.once("close", () => --this.#unanswered === 0 && this.#flushed.ring());
      const probe = ["GET", "HEAD"].includes(request.method ?? "") && ours.get(request.url?.split("?")[0] ?? "");
      if (!probe) return void this.#app(request, response);
      // The details of a check are not for the public, which this port may face.
      const { ok, body } = await probe();
      sendJson(response, ok ? 200 : 503, body);
    });
    this.advertise(this.#listener.port);
    log.info(`${config.name} serves HTTP at ${this.url}`);
  }
}

/** Puts an Express app in the mesh and serves it. Unless `autoStart` is false, it starts by itself. */
export function meshExpress(app: ExpressApp, options: MeshExpressOptions): MeshExpress {
  if (typeof app === "function") return new MeshExpress(app, options);
  throw new MeshError("meshExpress(): the first argument must be an Express app.", {
    code: "INVALID_CONFIG",
    hint: "For Hono, or to listen yourself, use mesh.app(options).",
  });
}
