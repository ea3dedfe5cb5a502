import type { ServerResponse } from "node:http";
import type { Context } from "hono";
import { statusOf } from "../../protocol/call-errors.js";
import { messageOf } from "../../protocol/errors.js";
import { writeJson } from "../../protocol/exact-json.js";
import type { Dependency, Injected } from "../offerings/definitions.js";
import { isResponse, serveExchange, type WebExchange } from "./exchange.js";
import { type RouteOptions, WebRoute } from "./route.js";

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
  const route = new WebRoute(dependencies, handler, options);
  return (context, next) => {
    const { raw, routePath } = context.req;
    const response = nodeResponseOf(context);
    route.nameAfter(raw.method, routePath);
    // Hono writes the response only once it has it, so it gets it before the call ends.
    return new Promise((resolve, reject) => {
      let returned: { value: unknown } | undefined;
      let responded = false;
      const exchange: WebExchange = {
        headers: Object.fromEntries(raw.headers),
        response,
        async invoke(injected) {
          returned = { value: await handler(context, injected as Injected<Dependencies>, next) };
          return returned.value;
        },
        respond(value) {
          const isForHono = (returned !== undefined && value === returned.value) || isResponse(value);
          responded = true;
          resolve(isForHono ? (value as Response) : honoJson(context, 200, value ?? null));
        },
        sendJson: (status, body, headers) => resolve(honoJson(context, status, body, headers)),
        abandon(error) {
          if (responded) {
            response?.destroy();
          } else {
            exchange.sendJson(statusOf(error), { error: messageOf(error) }, {});
          }
        },
      };
      serveExchange(route, exchange).catch(reject);
    });
  };
}

/** @internal */
export function honoJson(context: HonoContext, status: number, body: unknown, headers: object = {}): Response {
  const init = { status: status as 200, headers: { "content-type": "application/json", ...headers } };
  return context.newResponse(writeJson(body), init);
}

/** @internal */
export function nodeResponseOf({ env }: HonoContext): ServerResponse | undefined {
  return (env as { outgoing?: ServerResponse } | undefined)?.outgoing;
}
