import { Hono } from "hono";
import { errorBody } from "../../net/server.js";
import { MeshError } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import type { Logger } from "../../system/log.js";
import { History } from "../history/history.js";
import { addEventRoutes } from "./event-routes.js";
import { Launcher } from "./launcher.js";
import type { Api } from "./requests.js";
import { addRunRoutes } from "./run-routes.js";
import { addStepRoutes } from "./step-routes.js";
import { addSuiteRoutes } from "./suite-routes.js";

export interface SuiteApi {
  routes: Api;
  /** Cancels the runs that it started, and resolves when they have cleaned up. */
  stop(): Promise<void>;
}

const STATUSES = new Map<string, 400 | 403 | 404 | 409 | 422>([
  ["INVALID_INPUT", 400],
  ["FORBIDDEN", 403],
  ["NOT_FOUND", 404],
  ["CONFLICT", 409],
  ["INVALID_CONFIG", 422],
  ["UNSUPPORTED", 422],
]);

/** The routes for test suites. They run commands and edit files, so whoever serves them must check the token first. */
export function createSuiteApi(env: Env, token: string, log: Logger): SuiteApi {
  const history = new History(env);
  const launcher = new Launcher(history, env, log);
  const routes: Api = new Hono();
  addSuiteRoutes(routes, history);
  addEventRoutes(routes, history);
  addRunRoutes(routes, launcher, (c) => ({ url: `http://127.0.0.1:${c.env.incoming.socket.localPort}`, token }));
  addStepRoutes(routes, history, env);
  routes.notFound((c) => c.json(errorBody("There is no such route."), 404));
  routes.onError((error, c) => {
    if (!(error instanceof MeshError)) {
      throw error;
    }
    const { message, code, hint } = error;
    return c.json({ ...errorBody(message), code, hint }, STATUSES.get(code) ?? 500);
  });
  return { routes, stop: () => launcher.stop() };
}
