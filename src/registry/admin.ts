import { errorBody } from "../net/server.js";
import { summarise } from "../tls/entities.js";
import type { RegistryApp } from "./app.js";
import type { Security } from "./security.js";

/** The routes under /admin, which only the registry's own entity may use. */
export function addAdminRoutes(app: RegistryApp, security: Security | undefined): void {
  if (!security) {
    app.all("/admin/*", (c) =>
      c.json(errorBody("This mesh is not on TLS, so it has no entities or certificates."), 403),
    );
    return;
  }
  app.use("/admin/*", async (c, next) => {
    return security.isOwn(c.var.caller) ? next() : c.json(errorBody("Only the mesh's own entity may do this."), 403);
  });

  app.get("/admin/entities", (c) => {
    security.reload();
    return c.json({ entities: security.entities.map(summarise) });
  });

  app.post("/admin/rotate", async (c) => {
    const entity_id = c.req.query("entity_id") || undefined;
    if (entity_id && !security.tls.trust.has(entity_id))
      return c.json(errorBody(`No entity is named "${entity_id}".`), 404);
    const affected_agents = await security.rotate(entity_id);
    const message = `Told ${affected_agents} agent${affected_agents === 1 ? "" : "s"} to get a new certificate`;
    return c.json({ message, affected_agents, entity_id });
  });
}
