import * as z from "zod";
import { HEADER } from "../../protocol/headers.js";
import type { AgentOptions } from "../agent-options.js";
import { autorun } from "../autorun.js";
import { type AgentConfig, readAgentConfig } from "../config.js";
import { MeshMember } from "../member.js";
import { parseOptions } from "../offerings/options.js";
import { DEADLINE_AND_TRACE } from "../request.js";

/** An app serves its own HTTP, so the options that concern an agent's MCP server do not apply. */
export interface AppOptions extends Omit<AgentOptions, "enableHttp" | "authenticate"> {
  /** With false, a web client's `X-Mesh-Session` header is ignored, so it cannot choose a session. Default true. */
  acceptSessionHeader?: boolean;
}

const webOptionsSchema = z.looseObject({ acceptSessionHeader: z.boolean().default(true) });

/** A web app's place in the mesh. It consumes capabilities and offers none. */
export class MeshApp extends MeshMember {
  /**
   * The mesh's headers that its web clients may set.
   * @internal
   */
  readonly acceptedHeaders: readonly string[];
  /**
   * The port that the app's own server listens on.
   * @internal
   */
  protected port: number;

  /** @internal */
  constructor(options: AppOptions) {
    const { acceptSessionHeader, ...agentOptions } = parseOptions(webOptionsSchema, options, "mesh.app");
    const config: AgentConfig = {
      ...readAgentConfig(agentOptions as unknown as AgentOptions, process.env),
      enableHttp: false,
    };
    super(config);
    this.acceptedHeaders = acceptSessionHeader ? [...DEADLINE_AND_TRACE, HEADER.session] : DEADLINE_AND_TRACE;
    this.port = config.port;
    this.runtime.contribute((registration) => {
      registration.agent_type = "api";
      // On a TLS mesh, the registry would expect a mesh certificate at the port, so it is not told of it.
      registration.http_port = config.tls ? 0 : this.port;
    });
    apps.open(this);
  }

  /** Leaves the mesh and lets the requests under way finish. */
  override stop(): Promise<void> {
    apps.close(this);
    return super.stop();
  }
}

/** Finds the app that a route belongs to: the latest one, or else the next, or else one that is made for it. */
class Apps {
  #current: MeshApp | undefined;
  #waiting: ((app: MeshApp) => void)[] = [];

  attach(join: (app: MeshApp) => void): void {
    if (this.#current) {
      join(this.#current);
      return;
    }
    this.#waiting.push(join);
    if (this.#waiting.length === 1) {
      void autorun.schedule(this.#fallback);
    }
  }

  open(app: MeshApp): void {
    this.#current = app;
    autorun.forget(this.#fallback);
    for (const join of this.#waiting.splice(0)) {
      join(app);
    }
  }

  close(app: MeshApp): void {
    if (this.#current === app) {
      this.#current = undefined;
    }
  }

  /** Gives the routes that still wait an app with the default options. */
  createDefault(): void {
    if (this.#waiting.length > 0) {
      new MeshApp({ name: "api" });
    }
  }

  readonly #fallback = { start: async (): Promise<void> => this.createDefault(), stop: async (): Promise<void> => {} };
}

/**
 * `mesh.route()` is given no app, so this much must be known to the whole process.
 * @internal
 */
export const apps: Apps = new Apps();
