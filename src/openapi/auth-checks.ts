import { MeshError } from "../protocol/errors.js";
import type { ApiAuth } from "./spec.js";

/** Refuses credentials that could not be sent. It never repeats one. */
export function checkAuth(auth: ApiAuth): ApiAuth {
  const { apiKey = {}, bearer, basic, oauth } = auth;
  const keys = typeof apiKey === "string" ? [apiKey] : Object.values(apiKey);
  const refuse = (problem: string): never => {
    throw new MeshError(problem, { code: "INVALID_CONFIG" });
  };
  if ([...keys, bearer].some((secret) => secret !== undefined && !/^[ -~]+$/.test(secret))) {
    refuse("A key or a token must be one line of ASCII, and not empty.");
  }
  if (basic && (basic.username === "" || basic.username.includes(":"))) {
    refuse("A user's name must not be empty or hold a colon.");
  }
  if (oauth && (!oauth.clientId || !oauth.clientSecret)) {
    refuse("Client credentials need an id and a secret that are not empty.");
  }
  if (oauth && bearer !== undefined) {
    refuse("A bearer token and client credentials would go into the same header. Give one of them.");
  }
  return auth;
}
