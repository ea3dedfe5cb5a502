import type { IncomingMessage, ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { sendJson } from "../../net/server.js";
import type { Dependency, Injected } from "../offerings/definitions.js";
import { isResponse, serveExchange, type WebExchange } from "./exchange.js";
import { type RouteOptions, WebRoute } from "./route.js";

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

const routeOf = new WeakMap<object, WebRoute>();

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
  const route = new WebRoute(dependencies, handler, options);
  const middleware = (request: Request, response: Response, next: Next): void => {
    // The name leaves out the router's mount path, which Express gives only with this caller's values filled in.
    const { route: matched } = request as Layer;
    if (matched) {
      route.nameAfter(request.method ?? "GET", String(matched.path));
    }

    let handled = false;
    const exchange: WebExchange = {
      headers: request.headers,
      response,
      async invoke(injected) {
        const value = await handler(request, response, injected as Injected<Dependencies>, next);
        handled = true;
        return value;
      },
      respond(value) {
        // A handler writes its own response, now or later. Only if it did not run, or threw, is the value sent.
        if (handled || response.headersSent) {
          return;
        }
        if (isResponse(value)) {
          sendResponse(response, value);
        } else {
          sendJson(response, 200, value ?? null);
        }
      },
      sendJson: (status, body, headers) => sendJson(response, status, body, headers),
      // Once we had answered, a late write by the handler would throw. On a destroyed response it does nothing.
      abandon: () => response.destroy(),
    };
    // Express takes a falsy error for "go on to the next handler".
    serveExchange(route, exchange).catch((error) => next(error || new Error("The route's handler failed.")));
  };
  routeOf.set(middleware, route);
  return middleware;
}

function sendResponse(response: ServerResponse, { status, headers, body }: Response): void {
  response.statusCode = status;
  for (const [name, value] of headers) {
    response.appendHeader(name, value);
  }
  // If either side fails, the pipeline closes the connection, which ends the call.
  pipeline(body ?? [], response).catch(() => {});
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
    for (const { method = "all", handle } of handlers) {
      routeOf.get(handle)?.nameAfter(method, String(path));
    }
  }
  return new Set(routes.map(({ path }) => String(path)));
}
