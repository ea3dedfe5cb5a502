import * as z from "zod";
import { readBody } from "../../net/server.js";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { isObject, type JsonObject, tryParseJson } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { type EntityListing, type EntitySummary, restrictedTo } from "../../protocol/partners.js";
import { counted } from "../../protocol/plural.js";
import { strings } from "../../protocol/schemas/common.js";
import {
  checkEntity,
  type Entity,
  namesIn,
  removeEntity,
  storedText,
  summarise,
  summariseOwn,
  writeEntity,
} from "../../tls/entities.js";
import type { Security } from "../security.js";
import { fail, param, type Route, type RouteContext, type Routes, unlessAdmin } from "./route.js";

type AdminHandler = (c: RouteContext, security: Security) => Response | Promise<Response>;

const mayOffer = strings.optional().describe("Patterns of the only capabilities that it may offer.");

const entitySummary = z.object({
  name: z.string(),
  subject: z.string(),
  expires: z.string(),
  fingerprints: strings,
  restricted: z.boolean(),
  may_offer: mayOffer,
  agents: z.number().optional().describe("How many of its agents are healthy."),
});

/** The routes that manage partners and certificates. */
export const ADMIN_ROUTES: Routes = {
  "GET /admin/entities": {
    summary: "The trusted partners, and our own entity.",
    replies: {
      200: z.object({
        entities: z.array(entitySummary),
        own: entitySummary.optional(),
        problems: strings,
        shared: z.boolean(),
      }),
    },
    ...forAdmins((c, security) => c.json(listEntities(security))),
  },

  "PUT /admin/entities/{name}": {
    summary: "Trusts a partner. Without may_offer, one that is known keeps its rights.",
    body: z.object({ pem: z.string(), may_offer: mayOffer }),
    replies: { 200: entitySummary },
    ...forAdmins((c, security) => saveEntity(c, security, entityFromBody)),
  },

  "PUT /admin/entities/{name}/rights": {
    summary: "Restricts a partner.",
    body: z.object({ may_offer: mayOffer }),
    replies: { 200: entitySummary },
    ...forAdmins((c, security) => saveEntity(c, security, restrictedEntity)),
  },

  "DELETE /admin/entities/{name}": {
    summary: "Revokes a partner.",
    replies: { 204: null },
    ...forAdmins(deleteEntity),
  },

  "POST /admin/rotate": {
    summary: "Has agents get new certificates.",
    query: ["entity_id"],
    replies: { 200: z.object({ message: z.string(), affected_agents: z.number(), entity_id: z.string().optional() }) },
    ...forAdmins(rotate),
  },
};

function forAdmins(handle: AdminHandler): Pick<Route, "denial" | "handle"> {
  return {
    denial: unlessAdmin,
    handle(c, { security }) {
      // The denial has turned everybody away if there is none.
      const present = security as Security;
      present.reload();
      return handle(c, present);
    },
  };
}

function listEntities({ entities, problems, directory, tls, cluster }: Security): EntityListing {
  const healthy = [...directory.members.values()].filter((member) => member.healthy);
  const withAgents = (summary: EntitySummary): EntitySummary => ({
    ...summary,
    agents: healthy.filter(({ entity }) => entity === summary.name).length,
  });
  const own = summariseOwn(tls.configured, tls.identity?.entity);
  return {
    entities: entities.map(summarise).map(withAgents),
    own: own && withAgents(own),
    problems,
    shared: cluster !== undefined,
  };
}

/** Makes the entity to store of a request's body. It throws a MeshError if the body will not do. */
type EntityMaker = (name: string, body: JsonObject, security: Security) => Entity;

const entityFromBody: EntityMaker = (name, { pem, may_offer }, { entities, tls }) => {
  if (typeof pem !== "string") {
    throw new MeshError('The body must be { "pem": "…" }.', { code: "INVALID_INPUT" });
  }
  const entity = checkEntity(name, Buffer.from(pem), "pem", entities, tls.configured);
  return may_offer === undefined ? entity : { ...entity, rights: restrictedTo(may_offer) };
};

const restrictedEntity: EntityMaker = (name, { may_offer }, { entities }) => {
  const entity = entities.find((known) => known.name === name);
  if (!entity) {
    throw new MeshError(`No entity is named "${name}".`, { code: "NOT_FOUND" });
  }
  return { ...entity, rights: restrictedTo(may_offer) };
};

async function saveEntity(c: RouteContext, security: Security, make: EntityMaker): Promise<Response> {
  const name = param(c, "name");
  const bytes = await readBody(c.env.incoming, LIMITS.entityBytes);
  if (!bytes) {
    return fail(c, 413, `An entity's CAs may be at most ${LIMITS.entityBytes} bytes.`);
  }
  const body = tryParseJson(bytes.toString());
  if (!isObject(body)) {
    return fail(c, 400, "The body must be a JSON object.");
  }
  let entity: Entity;
  try {
    entity = make(name, body, security);
  } catch (error) {
    if (error instanceof MeshError) {
      return fail(c, error.code === "NOT_FOUND" ? 404 : 400, error.message);
    }
    throw error;
  }
  const conflict = await store(security, name, entity);
  return conflict ? fail(c, 409, conflict) : c.json(summarise(entity));
}

async function deleteEntity(c: RouteContext, security: Security): Promise<Response> {
  const name = param(c, "name");
  if (!isInDatabase(security, name) && !namesIn(security.folder).includes(name)) {
    return fail(c, 404, `No entity is named "${name}".`);
  }
  const conflict = await store(security, name, undefined);
  return conflict ? fail(c, 409, conflict) : c.body(null, 204);
}

/** Stores an entity, or with undefined deletes it, and puts that into effect. It says why if it cannot. */
async function store(security: Security, name: string, entity: Entity | undefined): Promise<string | undefined> {
  const { cluster, folder } = security;
  if (cluster) {
    // The other replicas would not see a change to the file, and it would stand in for a deleted row.
    const isFile = namesIn(folder).includes(name);
    if (isFile && (!entity || !isInDatabase(security, name))) {
      return `The entity "${name}" is a file in ${folder} of this replica.`;
    }
    await cluster.saveEntity(name, entity && storedText(entity));
    return undefined;
  }
  try {
    if (entity) {
      writeEntity(folder, entity);
    } else {
      removeEntity(folder, name);
    }
  } catch (error) {
    return `The registry cannot change its folder of entities: ${messageOf(error)}`;
  }
  security.reload();
  return undefined;
}

function isInDatabase({ cluster }: Security, name: string): boolean {
  return cluster?.entities.some((entity) => entity.name === name) === true;
}

async function rotate(c: RouteContext, security: Security): Promise<Response> {
  const entity_id = c.req.query("entity_id") || undefined;
  if (entity_id && !security.tls.trust.has(entity_id)) {
    return fail(c, 404, `No entity is named "${entity_id}".`);
  }
  await security.cluster?.shareRotation(entity_id);
  const affected_agents = await security.rotate(entity_id);
  const message = `Told ${counted(affected_agents, "agent")} to get a new certificate`;
  return c.json({ message, affected_agents, entity_id });
}
