import type { IncomingHttpHeaders, ServerResponse } from "node:http";
import * as z from "zod";
import { MeshError } from "../../protocol/errors.js";
import type { JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import type { McpMeshTool } from "../calling/proxy.js";
import { Call, callerGone } from "../context.js";
import { type Definition, parseDefinition } from "../definition-checks.js";
import { MissingDependency } from "../executor.js";
import type { Lifecycle } from "../lifecycle.js";
import type { Offering } from "../offering.js";
import { callback, optionsOf, parseOptions } from "../options.js";
import { apps, type MeshApp } from "./app.js";

export interface RouteOptions {
  /** Its name in listings, traces and metrics. Default: its method and path, as in `GET:/orders`. */
  name?: string;
  /** Answer 503 while any dependency has no provider, required or not. */
  failOnMissingDependency?: boolean;
}

/** Where a request found the route, as its framework tells it. */
export interface Address {
  method: string;
  path: string;
}

/** The body of a 503: why the handler did not run. */
export type Refusal = JsonObject;

type Work = (dependencies: (McpMeshTool | null)[]) => unknown;

const optionsSchema = optionsOf({
  name: z.string().optional(),
  failOnMissingDependency: z.boolean().optional(),
  handler: callback(),
});

/** A handler of a web app with its dependencies, whatever the framework. */
export class Route {
  readonly #strict: boolean;
  #named: boolean;
  #place: { app: MeshApp; offering: Offering } | undefined;

  constructor(dependencies: unknown, handler: unknown, given: RouteOptions = {}) {
    const { name, failOnMissingDependency = false } = parseOptions(optionsSchema, { ...given, handler }, "mesh.route");
    const execute = ({ work }: { work: Work }, ...injected: Parameters<Work>[0]): unknown => work(injected);
    const definition: Definition = parseDefinition("route", { name: name ?? "route", dependencies, execute });
    this.#strict = failOnMissingDependency;
    this.#named = name !== undefined;
    apps.attach((app) => {
      const { lifecycle } = app;
      const offering = lifecycle.add("route", { ...definition, name: freeName(lifecycle, definition.name) });
      this.#place = { app, offering };
    });
  }

  get app(): MeshApp {
    return this.#placed.app;
  }

  get #placed(): { app: MeshApp; offering: Offering } {
    if (!this.#place) apps.settle();
    if (this.#place) return this.#place;
    throw new MeshError("This route's app could not be created.", { code: "INVALID_CONFIG" });
  }

  /** Middleware is not told its path when it is made, so the first to learn it names the route. */
  locate({ method, path }: Address): void {
    if (this.#named) return;
    this.#named = true;
    const place = this.#placed;
    const { lifecycle } = place.app;
    const verb = method === "HEAD" ? "GET" : method.toUpperCase();
    place.offering = lifecycle.rename(place.offering, freeName(lifecycle, `${verb}:${path}`));
  }

  /** Runs `work` as one call of the mesh. */
  async run(call: Call, work: Work): Promise<unknown> {
    const { app, offering } = this.#placed;
    const checked: Work = (injected) => {
      const missing = this.#strict && offering.slots.find((slot) => !slot.connected);
      if (missing) throw new MissingDependency(missing.spec.capability);
      return work(injected);
    };
    return app.lifecycle.executor.run(offering, { work: checked }, call);
  }

  /**
   * Serves a request. The call lasts until the response is over, since a handler may return and go on writing.
   * It rejects with what the handler threw.
   */
  async serve(
    headers: IncomingHttpHeaders,
    response: ServerResponse | undefined,
    work: Work,
  ): Promise<Refusal | undefined> {
    const { app } = this;
    await app.ready();
    const { refusal } = app.lifecycle.executor;
    if (refusal) return { error: "unavailable", reason: refusal };

    const call = new Call(headers, {});
    const over = response && endOf(response, call);
    let began = false;
    try {
      await this.run(call, async (injected) => {
        began = true;
        await work(injected);
        await over;
      });
      return undefined;
    } catch (error) {
      if (began) throw error;
      if (error instanceof MissingDependency) return { error: "dependency_unavailable", capability: error.capability };
      if (error === call.abortReason) return { error: "unavailable", reason: call.abortReason?.message };
      throw error;
    }
  }
}

/** Resolves when the response is over, and aborts the call if the client left before that. */
function endOf(response: ServerResponse, call: Call): Promise<void> {
  return new Promise((resolve) => {
    const closed = (): void => {
      if (!response.writableFinished) call.abort(callerGone());
      resolve();
    };
    if (response.destroyed) closed();
    else response.once("close", closed);
  });
}

function freeName({ catalog }: Lifecycle, wanted: string): string {
  const stem = wanted.slice(0, LIMITS.nameLength - 8);
  let name = stem;
  for (let count = 2; catalog.get(name); count++) name = `${stem}#${count}`;
  return name;
}
