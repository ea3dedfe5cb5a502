import type { HttpBindings } from "@hono/node-server";
import type { Context } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import type * as z from "zod";
import { errorBody } from "../../net/server.js";
import type { Identity } from "../../protocol/identity.js";
import type { RegistryParts } from "../parts.js";

export interface RegistryEnv {
  Bindings: HttpBindings;
  /** `caller` is from the client's certificate. */
  Variables: { caller: Identity | undefined };
}

export type RouteContext = Context<RegistryEnv>;

/** One route. The app serves it and the OpenAPI document describes it, both from this declaration. */
export interface Route {
  summary: string;
  query?: string[];
  body?: z.ZodType;
  /** By status: the JSON's schema, the type of other content, or null for none. Any route may answer with an error. */
  replies: Record<number, z.ZodType | string | null>;
  /** On TLS, it also answers a caller that has no certificate, or one that is refused. */
  needsNoCertificate?: boolean;
  /** Why this caller may not use the route, if it may not. That is answered with 403. */
  denial?(c: RouteContext, parts: RegistryParts): string | undefined;
  handle(c: RouteContext, parts: RegistryParts): Response | Promise<Response>;
}

/** By method and path, as OpenAPI writes them: `"DELETE /agents/{id}"`. */
export type Routes = Record<string, Route>;

export function fail(c: RouteContext, status: ContentfulStatusCode, message: string): Response {
  return c.json(errorBody(message), status);
}

/** A parameter of the route's path. */
export function param(c: RouteContext, name: string): string {
  return c.req.param(name) ?? "";
}

export function now(): string {
  return new Date().toISOString();
}

/** A `denial` for what a restricted partner has no need to see. */
export function unlessRestricted(c: RouteContext, { directory }: RegistryParts): string | undefined {
  return directory.partners.isRestricted(c.var.caller?.entity) ? "A partner may not read this." : undefined;
}

/** A `denial` for the routes under /admin. */
export function unlessAdmin({ var: { caller } }: RouteContext, { security }: RegistryParts): string | undefined {
  if (!security) {
    return "This mesh is not on TLS, so it has no entities or certificates. Start it with --tls-auto.";
  }
  if (!security.isOwn(caller)) {
    return "Only the mesh's own entity may do this.";
  }
  return caller?.machine ? "A joined machine may not do this. Run the command on the registry's machine." : undefined;
}
