import { randomBytes } from "node:crypto";
import { extname } from "node:path";
import type { HttpBindings } from "@hono/node-server";
import { Hono } from "hono";
import { connectRegistry } from "../client/connect.js";
import { bearsToken } from "../net/bearer.js";
import { createGuard } from "../net/guard.js";
import { handlerOf } from "../net/hono.js";
import { errorBody, listen } from "../net/server.js";
import { MeshError } from "../protocol/errors.js";
import type { SuiteApi } from "../suite/api/api.js";
import { type Env, readCommonConfig } from "../system/env.js";
import type { Logger } from "../system/log.js";
import { createApi } from "./api.js";

export interface DashboardOptions {
  env: Env;
  port: number;
  /** The page and its modules, by path. */
  files: Record<string, string>;
  log: Logger;
}

export interface RunningDashboard {
  /** It holds the token, so it is a secret. */
  url: string;
  stop(): Promise<void>;
}

const HOST = "127.0.0.1";

/** Where the routes for test suites are. Their code is loaded when one is first asked for. */
const SUITE_PATHS = [
  ...["suites", "runs", "stats", "compare", "events"].map((name) => `/api/${name}/*`),
  ...["config", "state", "capture", "progress", "log"].map((name) => `/${name}/*`),
];

const CONTENT_TYPES: Record<string, string> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
};

const HEADERS = {
  // With no trusted type allowed, the browser itself refuses to turn a string into markup.
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
  "cache-control": "no-store",
};

/**
 * Serves the page to anyone on this machine, and the mesh and the test suites only to those with the token. That is in the URL's fragment,
 * which browsers never send, and comes back in a header: a cookie would also go to every other port of this host.
 */
export async function startDashboard({ env, port, files, log }: DashboardOptions): Promise<RunningDashboard> {
  const config = readCommonConfig(env);
  const guard = createGuard({ ...config, bindHost: HOST });
  const token = randomBytes(24).toString("hex");
  const registry = await connectRegistry(config.registryUrls, env);
  let suites: Promise<SuiteApi> | undefined;
  const app = new Hono<{ Bindings: HttpBindings }>();

  app.use(async (c, next) => {
    for (const [name, value] of Object.entries(HEADERS)) {
      c.header(name, value);
    }
    const refusal = guard(c.env.incoming.headers);
    return refusal ? c.json(errorBody(refusal), 403) : next();
  });
  for (const path of ["/api/*", ...SUITE_PATHS]) {
    app.use(path, async (c, next) => {
      if (bearsToken(c.req.header("authorization"), token)) {
        return next();
      }
      return c.json(errorBody("The token is missing or wrong."), 401);
    });
  }
  app.get("/health", (c) => c.json({ status: "ok" }));
  app.route("/api", createApi(registry, config.maxBodyBytes));
  app.on("ALL", SUITE_PATHS, async (c) => {
    suites ??= import("../suite/api/api.js").then(({ createSuiteApi }) => createSuiteApi(env, token, log));
    const answer = await (await suites).routes.fetch(c.req.raw, c.env);
    return c.newResponse(answer.body, answer);
  });
  app.get("*", (c) => {
    const path = c.req.path.slice(1) || "index.html";
    if (!Object.hasOwn(files, path)) {
      return c.json(errorBody("There is no such page."), 404);
    }
    return c.body(files[path] ?? "", 200, { "content-type": CONTENT_TYPES[extname(path)] ?? "text/plain" });
  });
  app.onError((error, c) => {
    if (error instanceof MeshError) {
      const { message, code, hint } = error;
      const status = code === "NOT_FOUND" ? 404 : code === "INVALID_INPUT" ? 400 : 502;
      return c.json({ ...errorBody(message), code, hint }, status);
    }
    log.error(`${c.req.method} ${c.req.path} failed: ${error.stack}`);
    return c.json(errorBody("The dashboard failed; its log has the cause."), 500);
  });

  const listener = await listen({ host: HOST, port }, handlerOf(app)).catch((cause: MeshError) => {
    registry.http.close();
    const hint = "Choose another port for the dashboard with --ui-port.";
    throw new MeshError(cause.message, { code: cause.code, hint, cause });
  });
  const origin = `http://${HOST}:${listener.port}`;
  log.info(`The dashboard listens at ${origin} and shows the mesh at ${registry.url}`);
  return {
    url: `${origin}/#token=${token}`,
    async stop() {
      await (await suites)?.stop();
      await listener.close();
      registry.http.close();
    },
  };
}
