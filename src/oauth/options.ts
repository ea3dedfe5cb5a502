import { MeshError } from "../protocol/errors.js";
import type { Env } from "../system/env.js";

export interface OAuthOptions {
  /** Default: `client_credentials` if there is a `clientSecret`, and else `authorization_code`. */
  grant?: "authorization_code" | "client_credentials";
  /** Default: a client is registered at login. */
  clientId?: string;
  /** Default: none. */
  clientSecret?: string;
  /** Separated by spaces. Default: what the server asks for. */
  scope?: string;
  /** The loopback port of the redirect, for a client that was registered with a fixed one. Default: a free port. */
  callbackPort?: number;
}

/** An MCP server over HTTP, which may ask for OAuth. */
export interface ProtectedServer {
  url: string;
  headers: Record<string, string>;
  transport?: "http" | "sse";
  oauth?: OAuthOptions;
}

/** The variables have the server's name in them, because one secret for all would go to every server of a stack. */
export function variablePrefix(name: string): string {
  return `MCP_MESH_OAUTH_${name.toUpperCase().replace(/[^A-Z\d]/g, "_")}_`;
}

/** A server's options with the environment's on top. */
export function readOptions(name: string, given: OAuthOptions | undefined, env: Env): OAuthOptions {
  const prefix = variablePrefix(name);
  const read = (suffix: string): string | undefined => env[prefix + suffix]?.trim() || undefined;
  const options = {
    ...given,
    clientId: read("CLIENT_ID") ?? given?.clientId,
    clientSecret: read("CLIENT_SECRET") ?? given?.clientSecret,
    scope: read("SCOPE") ?? given?.scope,
  };
  const grant = options.grant ?? (options.clientSecret ? "client_credentials" : "authorization_code");

  const lacking = (what: string, key: string, suffix: string): MeshError =>
    new MeshError(`The OAuth client of ${name} has no ${what}.`, {
      code: "INVALID_CONFIG",
      hint: `Set ${prefix}${suffix}, or \`${key}\` under the server's \`oauth\`.`,
    });
  if (!options.clientId && (options.clientSecret || grant === "client_credentials")) {
    throw lacking("id", "clientId", "CLIENT_ID");
  }
  if (!options.clientSecret && grant === "client_credentials") {
    throw lacking("secret", "clientSecret", "CLIENT_SECRET");
  }
  return { ...options, grant };
}
