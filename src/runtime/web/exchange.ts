import type { IncomingHttpHeaders, ServerResponse } from "node:http";
import { limitUnread } from "../../net/unread.js";
import { MissingDependency, Refusal, statusOf } from "../../protocol/call-errors.js";
import { messageOf } from "../../protocol/errors.js";
import { missingDependencyBody } from "../../protocol/failures.js";
import type { HeaderMap } from "../../protocol/headers.js";
import { isObject } from "../../protocol/json.js";
import type { Call } from "../call.js";
import type { Client } from "../request.js";
import type { MeshApp } from "./app.js";
import type { WebRoute } from "./route.js";

/** One request to a route, as a framework's adapter presents it. */
export interface WebExchange {
  headers: IncomingHttpHeaders;
  /** Undefined where Hono does not run on Node's server. */
  response: ServerResponse | undefined;
  invoke(injected: unknown[]): unknown;
  /** Is given the chain's value, which is the handler's unless middleware has put another in its place. */
  respond(value: unknown): void;
  sendJson(status: number, body: unknown, headers: HeaderMap): void;
  /** The handler has outlived its call, and may still write to the response. */
  abandon(error: unknown): void;
}

const RETRY_SOON = { "retry-after": "1" };

export function webClient(app: MeshApp, headers: IncomingHttpHeaders, response: ServerResponse | undefined): Client {
  return { origin: "outside", headers, acceptedHeaders: app.acceptedHeaders, address: response?.socket?.remoteAddress };
}

/**
 * The web's entrance. The call lasts until the response is over, since a handler may return and go on writing.
 * It rejects with what the handler or middleware threw, for the app's own error handler.
 */
export async function serveExchange(route: WebRoute, exchange: WebExchange): Promise<void> {
  const { headers, response } = exchange;
  // The app's own server may take a request before the app has started.
  await route.app.startEarly();

  const call = route.open({
    client: webClient(route.app, headers, response),
    args: {},
    invoke: (injected) => exchange.invoke(injected),
    encode(value) {
      exchange.respond(value);
      if (response?.writableEnded) {
        limitUnread(response, call.deadline);
      }
      if (!responseOver) {
        return noteStatus(call, isResponse(value) ? value.status : undefined);
      }
      return responseOver.then(() => noteStatus(call, response?.headersSent ? response.statusCode : undefined));
    },
  });
  const responseOver = response && whenOver(response, call);

  try {
    await route.serve(call);
  } catch (error) {
    const wasAborted = error === call.abortReason;
    if (error instanceof MissingDependency) {
      exchange.sendJson(statusOf(error), missingDependencyBody(error), RETRY_SOON);
    } else if (error instanceof Refusal) {
      exchange.sendJson(statusOf(error), { error: "unavailable", reason: error.reason }, RETRY_SOON);
    } else if (wasAborted && !call.handlerStarted) {
      exchange.sendJson(503, { error: "unavailable", reason: messageOf(error) }, RETRY_SOON);
    } else if (wasAborted && !call.finished) {
      exchange.abandon(error);
    } else {
      throw error;
    }
  }
}

/** A status below 500 is the client's fault or nobody's, so it is no failure of the route. */
function noteStatus(call: Call, status: number | undefined): void {
  call.span?.set({ http_status: status });
  if (status !== undefined && status >= 500) {
    call.failure = `It answered HTTP ${status}.`;
  }
}

/** Resolves when the response is over, and aborts the call if the client left before that. */
function whenOver(response: ServerResponse, call: Call): Promise<void> {
  return new Promise((resolve) => {
    const onClose = (): void => {
      if (!response.writableFinished) {
        call.callerLeft();
      }
      resolve();
    };
    if (response.destroyed) {
      onClose();
    } else {
      response.once("close", onClose);
    }
  });
}

/** Whether it is a `Response` of the Fetch API. @hono/node-server replaces that class, so `instanceof` would miss some. */
export function isResponse(value: unknown): value is Response {
  return isObject(value) && typeof value.arrayBuffer === "function" && "status" in value;
}
