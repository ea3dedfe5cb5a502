import { rmSync } from "node:fs";
import { join } from "node:path";
import { HttpClient } from "../../net/client.js";
import { isLoopback, portOf } from "../../protocol/addresses.js";
import { MeshError } from "../../protocol/errors.js";
import { isObject, tryParseJson } from "../../protocol/json.js";
import { checkUrl, type Env } from "../../system/env.js";
import { readIfPresent, replaceFile } from "../../system/files.js";
import type { ApiAccess } from "../job.js";
import { testsFolder } from "../paths.js";

const fileFor = (url: URL, env: Env): string => join(testsFolder(env), `api-${portOf(url)}.json`);

/** Leaves the token where this user's runs and scripts can read it. The returned function takes it away. */
export function publishAccess(address: string, env: Env): () => void {
  const url = new URL(address);
  const token = new URLSearchParams(url.hash.slice(1)).get("token");
  replaceFile(fileFor(url, env), `${JSON.stringify({ format: 1, url: url.origin, token })}\n`);
  return () => rmSync(fileFor(url, env), { force: true });
}

/** The way into an API that runs from the same MCP_MESH_HOME, and so has the same history. */
export async function findAccess(address: string, env: Env): Promise<ApiAccess> {
  const url = new URL(checkUrl(address, "--api-url"));
  const saved = isLoopback(url.hostname) && tryParseJson(readIfPresent(fileFor(url, env)) ?? "");
  if (isObject(saved)) {
    const access = { url: String(saved.url), token: String(saved.token) };
    const client = new HttpClient();
    const request = { method: "GET", path: "/api/suites", headers: { authorization: `Bearer ${access.token}` } };
    const answer = await client.request({ origin: access.url }, request, { timeoutMs: 30_000 }).catch(() => undefined);
    client.close();
    if (answer?.status === 200) {
      return access;
    }
  }
  throw new MeshError(`No test API of this MCP_MESH_HOME answers at ${url.origin}.`, {
    code: "UNAVAILABLE",
    hint: "Start one with `meshctl test api`, or leave out --api-url.",
  });
}
