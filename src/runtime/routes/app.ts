import { autorun } from "../autorun.js";
import { type AgentOptions, readAgentConfig } from "../config.js";
import { Lifecycle } from "../lifecycle.js";

/** An app serves its own HTTP, so the options that concern an agent's MCP server do not apply. */
export type AppOptions = Omit<AgentOptions, "enableHttp" | "authenticate">;

/** A web app's place in the mesh. It consumes capabilities and offers none. */
export class MeshApp {
  /** @internal */
  readonly lifecycle: Lifecycle;
  #started = false;

  /** @internal */
  constructor(options: AppOptions) {
    this.lifecycle = new Lifecycle({ ...readAgentConfig(options, process.env), enableHttp: false });
    this.lifecycle.profile.agent_type = "api";
    this.advertise(this.lifecycle.config.port);
    apps.open(this);
    if (this.lifecycle.config.autoRun) void autorun.schedule(this);
  }

  get id(): string {
    return this.lifecycle.config.id;
  }

  get name(): string {
    return this.lifecycle.config.name;
  }

  /** Resolves when the app has tried the registry once. If that is down, it joins later. */
  async start(): Promise<void> {
    if (autorun.loading) autorun.track(this);
    await this.lifecycle.start();
    this.#started = true;
  }

  /** Leaves the mesh and lets the requests under way finish. */
  async stop(): Promise<void> {
    apps.close(this);
    await this.lifecycle.stop();
    autorun.forget(this);
  }

  /**
   * The app's own server may take a request before the app has started.
   * @internal
   */
  async ready(): Promise<void> {
    const { config, executor } = this.lifecycle;
    if (!this.#started && config.autoRun && !autorun.suspended && !executor.refusal) await this.start();
  }

  /**
   * On a TLS mesh the registry would take the port for one that shows a mesh certificate, so it is not told.
   * @internal
   */
  protected advertise(port: number): void {
    if (!this.lifecycle.config.tls) this.lifecycle.profile.http_port = port;
  }
}

/** Finds the app that a route belongs to: the latest one, or else the next, or else one that is made for it. */
class Apps {
  #current: MeshApp | undefined;
  #waiting: ((app: MeshApp) => void)[] = [];

  attach(join: (app: MeshApp) => void): void {
    if (this.#current) join(this.#current);
    else if (this.#waiting.push(join) === 1) void autorun.schedule(this.#fallback);
  }

  open(app: MeshApp): void {
    this.#current = app;
    autorun.forget(this.#fallback);
    for (const join of this.#waiting.splice(0)) join(app);
  }

  close(app: MeshApp): void {
    if (this.#current === app) this.#current = undefined;
  }

  /** Gives the routes that still wait an app with the default options. */
  settle(): void {
    if (this.#waiting.length > 0) new MeshApp({ name: "api" });
  }

  readonly #fallback = { start: async (): Promise<void> => this.settle(), stop: async (): Promise<void> => {} };
}

/**
 * `mesh.route()` is given no app, so this much must be known to the whole process.
 * @internal
 */
export const apps: Apps = new Apps();
