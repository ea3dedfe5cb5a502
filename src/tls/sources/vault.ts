import { isIP } from "node:net";
import * as z from "zod";
import { HttpClient, type HttpResponse, splitUrl } from "../../net/client.js";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { tryParseJson } from "../../protocol/json.js";
import { checkUrl, type Env } from "../../system/env.js";
import { readTextFile } from "../../system/text-file.js";
import type { SourceConfig } from "../config.js";
import type { Credentials, Holder, Source } from "./source.js";

type VaultConfig = Extract<SourceConfig, { provider: "vault" }>;

const texts = z.array(z.string());
const issued = z.object({
  data: z.object({
    certificate: z.string().min(1),
    private_key: z.string().min(1),
    issuing_ca: z.string().nullish(),
    ca_chain: texts.nullish(),
  }),
});
const refused = z.object({ errors: texts });

const LIMITS = { timeoutMs: 10_000, maxBytes: 1024 * 1024 };
const TEMPORARY_REDIRECT = 307;
const MAX_REDIRECTS = 3;

/** Vault's PKI engine, through its `issue` endpoint. */
export function vaultSource(config: VaultConfig, { name, hosts }: Holder, trustDomain: string, env: Env): Source {
  const { peer, prefix } = splitUrl(checkUrl(config.address, "MCP_MESH_VAULT_ADDR"));
  const http = new HttpClient({ env, ca: config.ca && readTextFile(config.ca) });
  const path = `${prefix}/v1/${config.pkiPath.replace(/^\/+/, "")}`;
  const body = JSON.stringify({
    common_name: `${name}.${trustDomain}`,
    ttl: config.ttl,
    ip_sans: hosts.filter((host) => isIP(host)).join() || undefined,
    alt_names: hosts.filter((host) => !isIP(host)).join() || undefined,
  });
  const failure = (why: string): MeshError =>
    new MeshError(`Vault issued no certificate at ${peer.origin}${path}: ${why}.`, {
      code: "NO_CERTIFICATE",
      hint: "MCP_MESH_VAULT_PKI_PATH is like pki/issue/ROLE, and the token and the role must allow this name and its hosts.",
    });

  /** A standby node redirects to the active one. That may change at any time, so each request starts afresh. */
  async function post(token: string): Promise<HttpResponse> {
    const headers = {
      "content-type": "application/json",
      "x-vault-token": token,
      ...(config.namespace && { "x-vault-namespace": config.namespace }),
    };
    let url = new URL(peer.origin + path);
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const request = { method: "POST", path: url.pathname + url.search, headers, body };
      const response = await http.request({ origin: url.origin }, request, LIMITS).catch((error) => {
        throw redirects > 0 ? new Error(`it redirected to ${url.origin}: ${messageOf(error)}`) : error;
      });
      if (response.status !== TEMPORARY_REDIRECT) {
        return response;
      }
      url = redirectTarget(url, response.headers.location);
    }
    throw new Error(`it redirected more than ${MAX_REDIRECTS} times`);
  }

  async function fetch(): Promise<Credentials> {
    // A token file is read each time, because a Vault agent replaces it.
    const token = config.tokenFile ? readTextFile(config.tokenFile).trim() : (config.token ?? "");
    // A reason may quote what a server sent, and it ends up in the log.
    const hideToken = (why: string): string => (token ? why.replaceAll(token, "[token]") : why);
    const { status, text } = await post(token).catch((error) => {
      throw failure(hideToken(messageOf(error)));
    });
    const reply = tryParseJson(text);
    const data = issued.safeParse(reply).data?.data;
    if (!data) {
      const errors = refused.safeParse(reply).data?.errors ?? [];
      throw failure([`HTTP ${status}`, ...errors.map(hideToken)].join(": "));
    }
    const chain = data.ca_chain?.length ? data.ca_chain : [data.issuing_ca ?? ""];
    return { cert: [data.certificate, ...chain].join("\n"), key: data.private_key, ca: chain.join("\n") };
  }
  return { passive: false, fetch, close: () => http.close() };
}

function redirectTarget(from: URL, location: string | undefined): URL {
  const target = location && URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (target?.protocol !== "https:" && target?.protocol !== "http:") {
    throw new Error("it redirected without an http or https address");
  }
  if (from.protocol === "https:" && target.protocol === "http:") {
    throw new Error(`it redirected to ${target.origin}, where the token would travel unencrypted`);
  }
  return target;
}
