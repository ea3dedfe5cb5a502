import * as z from "zod";
import { MeshError } from "../../protocol/errors.js";
import type { Call, InboundRequest } from "../call.js";
import { parseDefinition } from "../offerings/definition-checks.js";
import type { Offering } from "../offerings/offering.js";
import { callback, optionsOf, parseOptions } from "../offerings/options.js";
import { apps, type MeshApp } from "./app.js";

export interface RouteOptions {
  /** Its name in listings, traces and metrics. Default: its method and path, as in `GET:/orders`. */
  name?: string;
  /** Answer 503 while any dependency has no provider, required or not. Default false. */
  failOnMissingDependency?: boolean;
}

interface Placement {
  app: MeshApp;
  offering: Offering;
}

const optionsSchema = optionsOf({
  name: z.string().optional(),
  failOnMissingDependency: z.boolean().optional(),
  handler: callback(),
});

/**
 * A handler of a web app with its dependencies, whatever the framework.
 * @internal
 */
export class WebRoute {
  #named: boolean;
  #placement: Placement | undefined;

  constructor(dependencies: unknown, handler: unknown, given: RouteOptions = {}) {
    const { name, failOnMissingDependency } = parseOptions(optionsSchema, { ...given, handler }, "mesh.route");
    const definition = parseDefinition("route", { name: name ?? "route", dependencies, execute: handler });
    this.#named = name !== undefined;
    apps.attach((app) => {
      const { runtime } = app;
      const offering = runtime.add("route", {
        ...definition,
        name: runtime.freeName(definition.name),
        failOnMissingDependency,
      });
      this.#placement = { app, offering };
    });
  }

  get app(): MeshApp {
    return this.#placed.app;
  }

  /** Middleware is not told its path when it is made, so the route is named when that is first known. */
  nameAfter(method: string, path: string): void {
    if (this.#named) {
      return;
    }
    this.#named = true;
    const placement = this.#placed;
    const verb = method === "HEAD" ? "GET" : method.toUpperCase();
    placement.offering = placement.app.runtime.rename(placement.offering, `${verb}:${path}`);
  }

  open(request: InboundRequest): Call {
    const { app, offering } = this.#placed;
    return app.runtime.inbound.open(offering, request);
  }

  /** Throws a Refusal at once if the call is not admitted. */
  serve(call: Call): Promise<unknown> {
    const { app, offering } = this.#placed;
    return app.runtime.inbound.serve(offering, call);
  }

  get #placed(): Placement {
    if (!this.#placement) {
      apps.createDefault();
    }
    if (!this.#placement) {
      throw new MeshError("This route's app could not be created.", { code: "INVALID_CONFIG" });
    }
    return this.#placement;
  }
}
