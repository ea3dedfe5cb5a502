import { errorBody, readBody } from "../net/server.js";
import { MeshError } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { counted } from "../protocol/traces.js";
import { bundleOf, checkEntity, type Entity, summarise } from "../tls/entities.js";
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
  const { peers } = security;
  app.use("/admin/*", async (c, next) => {
    return security.isOwn(c.var.caller) ? next() : c.json(errorBody("Only the mesh's own entity may do this."), 403);
  });

  app.get("/admin/entities", (c) => {
    security.reload();
    return c.json({ entities: security.entities.map(summarise), shared: peers !== undefined });
  });

  app.on(["PUT", "DELETE"], "/admin/entities/:name", async (c) => {
    const name = c.req.param("name");
    if (!peers) return c.json(errorBody("This registry takes its entities from a folder."), 409);
    const stored = peers.entities.some((entity) => entity.name === name);
    if (!stored && security.entities.some((entity) => entity.name === name))
      return c.json(errorBody(`The entity "${name}" is a file in ${security.folder} of this replica.`), 409);
    if (c.req.method === "DELETE") {
      if (!stored) return c.json(errorBody(`No entity is named "${name}".`), 404);
      await peers.saveEntity(name, undefined);
      return c.body(null, 204);
    }

    const bytes = await readBody(c.env.incoming, LIMITS.entityBytes);
    if (!bytes) return c.json(errorBody(`An entity's CAs may be at most ${LIMITS.entityBytes} bytes.`), 413);
    const body = tryParseJson(bytes.toString());
    if (!isObject(body) || typeof body.pem !== "string")
      return c.json(errorBody('The body must be { "pem": "…" }.'), 400);
    let entity: Entity;
    try {
      entity = checkEntity(name, Buffer.from(body.pem), "pem", security.entities, security.tls.configured);
    } catch (error) {
      if (error instanceof MeshError) return c.json(errorBody(error.message), 400);
      throw error;
    }
    await peers.saveEntity(name, bundleOf(entity).pem);
    return c.json(summarise(entity));
  });

  app.post("/admin/rotate", async (c) => {
    const entity_id = c.req.query("entity_id") || undefined;
    if (entity_id && !security.tls.trust.has(entity_id))
      return c.json(errorBody(`No entity is named "${entity_id}".`), 404);
    await peers?.shareRotation(entity_id);
    const affected_agents = await security.rotate(entity_id);
    const message = `Told ${counted(affected_agents, "agent")} to get a new certificate`;
    return c.json({ message, affected_agents, entity_id });
  });
}
