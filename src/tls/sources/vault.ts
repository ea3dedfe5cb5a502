import { isIP } from "node:net";
import * as z from "zod";
import { HttpClient, splitUrl } from "../../net/client.js";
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

  async function fetch(): Promise<Credentials> {
    // A token file is read each time, because a Vault agent replaces it.
    const token = config.tokenFile ? readTextFile(config.tokenFile).trim() : (config.token ?? "");
    const headers = { "content-type": "application/json", "x-vault-token": token };
    const { status, text } = await http
      .request(peer, { method: "POST", path, headers, body }, LIMITS)
      .catch((error) => {
        throw failure(messageOf(error));
      });
    const reply = tryParseJson(text);
    const data = issued.safeParse(reply).data?.data;
    if (!data) throw failure([`HTTP ${status}`, ...(refused.safeParse(reply).data?.errors ?? [])].join(": "));
    const chain = data.ca_chain?.length ? data.ca_chain : [data.issuing_ca ?? ""];
    return { cert: [data.certificate, ...chain].join("\n"), key: data.private_key, ca: chain.join("\n") };
  }
  return { passive: false, fetch, close: () => http.close() };
}
