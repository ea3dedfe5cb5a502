import { Hono, type MiddlewareHandler } from "hono";
import { createGuard } from "../net/guard.js";
import { errorBody } from "../net/server.js";
import { codeOf } from "../protocol/errors.js";
import { NO_CERTIFICATE } from "../tls/acceptor.js";
import type { RegistryParts } from "./parts.js";
import { ROUTES } from "./routes/index.js";
import { fail, type RegistryEnv, type RouteContext } from "./routes/route.js";
import type { Security } from "./security.js";

const OPEN_PATHS = Object.keys(ROUTES)
  .filter((declared) => ROUTES[declared]?.needsNoCertificate)
  .map((declared) => declared.split(" ")[1]);
/** The paths that a replica refuses while the other replicas cannot hear from it, so that agents go to one of those. */
const NEEDS_CLUSTER = /^\/(ready$|heartbeat|watch\/|agents\/)/;
const CLOSE = { connection: "close" };

export function createApp(parts: RegistryParts): Hono<RegistryEnv> {
  const app = new Hono<RegistryEnv>();
  app.use(screenRequests(parts));

  for (const [declared, { denial, handle }] of Object.entries(ROUTES)) {
    const [method = "", path = ""] = declared.split(" ");
    // Hono answers HEAD with the GET route.
    app.on(method === "HEAD" ? "GET" : method, path.replace(/\{(\w+)\}/g, ":$1"), (c) => {
      const denied = denial?.(c, parts);
      return denied ? fail(c, 403, denied) : handle(c, parts);
    });
  }

  app.all("/proxy/*", (c) => fail(c, 400, "The proxy serves only /proxy/{host}:{port}/mcp."));
  app.all("/jobs/*", (c) => fail(c, 501, "Jobs are not supported by this registry."));
  app.all("/schemas/*", (c) => fail(c, 501, "Schema matching is not supported by this registry."));
  app.notFound((c) => fail(c, 404, `There is no route ${c.req.method} ${c.req.path}.`));
  app.onError((error, c) => {
    if (codeOf(error) === "DATABASE_ERROR") {
      return fail(c, 503, error.message);
    }
    parts.log.error(`${c.req.method} ${c.req.path} failed: ${error.stack}`);
    return fail(c, 500, "The registry failed; its log has the cause.");
  });
  return app;
}

/** The checks that come before every route. */
function screenRequests({ config, security, cluster }: RegistryParts): MiddlewareHandler<RegistryEnv> {
  const guard = createGuard({ ...config, bindHost: config.host });
  return async (c, next) => {
    const { path } = c.req;
    const forbidden = guard(c.env.incoming.headers);
    if (forbidden) {
      return fail(c, 403, forbidden);
    }
    if (cluster?.contact === "cut-off" && NEEDS_CLUSTER.test(path)) {
      return c.json(errorBody("This replica has lost its database. Try another."), 503, CLOSE);
    }
    const refusal = security && !OPEN_PATHS.includes(path) ? authenticate(c, security) : undefined;
    if (refusal === undefined) {
      return next();
    }
    // A health check has no certificate, and learns nothing but that the registry is up.
    return path === "/health" ? c.json({ status: "healthy" }) : c.json(errorBody(refusal), 403, CLOSE);
  };
}

/** Notes who the caller is, or says why it is refused. */
function authenticate(c: RouteContext, { acceptor, tls }: Security): string | undefined {
  const client = acceptor.client(c.env.incoming.socket);
  if (!client) {
    return tls.config.mode === "strict" ? NO_CERTIFICATE : undefined;
  }
  if ("refusal" in client) {
    return client.refusal;
  }
  c.set("caller", client);
  return undefined;
}
