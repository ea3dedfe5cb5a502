import type { KnownServer, LoginStore } from "../oauth/store.js";
import { urlProblem } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { toLabel } from "../protocol/names.js";
import { readNamedServer } from "../stack/read.js";
import { nameOfUrl } from "../stack/server-names.js";
import type { Env } from "../system/env.js";

/** The server that the argument of `login` or `logout` means. */
export function findServer(given: string, file: string | undefined, store: LoginStore, env: Env): KnownServer {
  if (file !== undefined) {
    return serverInFile(given, file, env);
  }
  if (given.includes("://")) {
    return serverAt(given.trim());
  }
  const known = store.findServer(given) ?? store.findServer(toLabel(given)) ?? serverOfLogin(given, store);
  if (known) {
    return known;
  }
  throw new MeshError(`No server named "${given}" has asked for a login.`, {
    code: "NOT_FOUND",
    hint: "Give the server's URL, or name the file that lists it with --file.",
  });
}

/** The same, but a name in the list of logins means that login, even if another server has had the name since. */
export function findLoggedIn(given: string, file: string | undefined, store: LoginStore, env: Env): KnownServer {
  const known = findServer(given, file, store, env);
  const isSettled = file !== undefined || store.loginFile(known.server.url).exists();
  return (isSettled ? undefined : serverOfLogin(given, store)) ?? known;
}

function serverOfLogin(name: string, store: LoginStore): KnownServer | undefined {
  const [login, twin] = store.list().logins.filter((each) => each.name === name);
  if (twin) {
    throw new MeshError(`Several logins have the name "${name}".`, { code: "USAGE", hint: "Give the server's URL." });
  }
  return login && { name, server: { url: login.url, headers: {} } };
}

function serverAt(url: string): KnownServer {
  const problem = urlProblem(url);
  if (problem) {
    throw new MeshError(`The server's URL ${problem}.`, { code: "INVALID_INPUT" });
  }
  return { name: nameOfUrl(new URL(url)), server: { url, headers: {} } };
}

function serverInFile(given: string, file: string, env: Env): KnownServer {
  const entry = readNamedServer(file, given, env);
  const { server } = entry.bridge;
  if (!("url" in server)) {
    throw new MeshError(`${entry.name} has no URL, and only an MCP server over HTTP takes a login.`, { code: "USAGE" });
  }
  return { name: entry.name, server };
}
