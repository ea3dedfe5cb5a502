import type { ServerResponse } from "node:http";
import type { Context } from "hono";
import type { Dependency, Injected } from "../definitions.js";
import { Route, type RouteOptions } from "./route.js";

/** The part of Hono's context that we use. Hono's own type would tie users to our copy of it. */
export interface HonoContext {
  req: { raw: Request; routePath: string; text(): Promise<string> };
  /** On @hono/node-server this holds Node's response. */
  env: unknown;
  newResponse(body: ReadableStream | string, init: { status: 200; headers: Record<string, string> }): Response;
}

type Next = () => Promise<void>;

/** A Hono handler that is handed the mesh's providers of `dependencies`. As middleware, it awaits `next()`. */
export function honoRoute<const Dependencies extends readonly Dependency[], Given extends HonoContext = Context>(
  dependencies: Dependencies,
  handler: (context: Given, dependencies: Injected<Dependencies>, next: Next) => unknown,
  options?: RouteOptions,
): (context: Given, next: Next) => Promise<Response> {
  const route = new Route(dependencies, handler, options);
  return (context, next) => {
    const { raw, routePath } = context.req;
    route.locate({ method: raw.method, path: routePath });
    // Hono writes the response only once it has it, and the call goes on until it is written.
    return new Promise((resolve, reject) => {
      route
        .serve(Object.fromEntries(raw.headers), outgoingOf(context), async (injected) => {
          resolve((await handler(context, injected as Injected<Dependencies>, next)) as Response);
        })
        .then((refusal) => refusal && resolve(honoJson(context, 503, refusal, { "retry-after": "1" })), reject);
    });
  };
}

/** @internal */
export function honoJson(context: HonoContext, status: number, body: unknown, headers: object = {}): Response {
  const init = { status: status as 200, headers: { "content-type": "application/json", ...headers } };
  return context.newResponse(JSON.stringify(body), init);
}

function outgoingOf({ env }: HonoContext): ServerResponse | undefined {
  return (env as { outgoing?: ServerResponse } | undefined)?.outgoing;
}
