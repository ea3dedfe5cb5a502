import type { IncomingMessage, ServerResponse } from "node:http";
import { sendJson } from "../../net/server.js";
import type { Dependency, Injected } from "../definitions.js";
import { Route, type RouteOptions } from "./route.js";

// Express's own types where the project has them, and `any` where it does not. Only a comment in this form is kept
// in the published declarations.
// biome-ignore-start lint/suspicious/noTsIgnore: whether there is an error depends on the user's project
/** @ts-ignore */
export type ExpressRequest = import("express").Request;
/** @ts-ignore */
export type ExpressResponse = import("express").Response;
// biome-ignore-end lint/suspicious/noTsIgnore: as above

export type Next = (error?: unknown) => void;

/** The part of an entry of Express's router that tells what it serves. */
interface Layer {
  route?: { path: unknown; stack: { method?: string; handle: object }[] };
}

const routeOf = new WeakMap<object, Route>();

/** Express middleware that hands its handler the mesh's providers of `dependencies`. */
export function expressRoute<
  const Dependencies extends readonly Dependency[],
  Request extends IncomingMessage = ExpressRequest,
  Response extends ServerResponse = ExpressResponse,
>(
  dependencies: Dependencies,
  handler: (request: Request, response: Response, dependencies: Injected<Dependencies>, next: Next) => unknown,
  options?: RouteOptions,
): (request: Request, response: Response, next: Next) => void {
  const route = new Route(dependencies, handler, options);
  const middleware = (request: Request, response: Response, next: Next): void => {
    // Without the router's mount path, which Express gives only with this caller's values filled in.
    const { route: matched } = request as Layer;
    if (matched) route.locate({ method: request.method ?? "GET", path: String(matched.path) });
    route
      .serve(request.headers, response, (injected) =>
        handler(request, response, injected as Injected<Dependencies>, next),
      )
      .then((refusal) => refusal && sendJson(response, 503, refusal, { "retry-after": "1" }))
      // Express takes a falsy error for "go on to the next handler".
      .catch((error) => next(error || new Error("The route's handler failed.")));
  };
  routeOf.set(middleware, route);
  return middleware;
}

/**
 * Names the routes that are set on the app itself, and returns the paths that it serves.
 * @internal
 */
export function surveyRoutes(app: object): Set<string> {
  // Express 4 makes its router on first use, and throws when it is asked for it by the name that Express 5 gives it.
  const layers: Layer[] = Reflect.get(app, "lazyrouter" in app ? "_router" : "router")?.stack ?? [];
  const routes = layers.flatMap(({ route }) => route ?? []);
  for (const { path, stack: handlers } of routes) {
    for (const { method = "all", handle } of handlers) routeOf.get(handle)?.locate({ method, path: String(path) });
  }
  return new Set(routes.map(({ path }) => String(path)));
}
