import { X509Certificate } from "node:crypto";
import type { ConnectionOptions } from "node:tls";
import { type ClientTls, HttpClient } from "../../net/client.js";
import { REGISTRY_TLS, RegistryClient } from "../../net/registry-client.js";
import { wrongPeer } from "../../net/tls-failure.js";
import { MeshError } from "../../protocol/errors.js";
import { asText, isObject, tryParseJson } from "../../protocol/json.js";
import type { AuthoritiesReply } from "../../protocol/machines.js";
import type { Env } from "../../system/env.js";
import { fingerprintOf, parseCertificates, spiffeIdOf } from "../certificates.js";
import { isRegistryId } from "../sources/source.js";
import { Trust } from "../trust.js";

// How a machine talks to the registry before it has a certificate.

export const REGISTRY_BUSY = "REGISTRY_BUSY";

const TIMEOUT_MS = 6000;
/** The list of CAs comes from a server that is not yet known to be the registry. */
const MAX_UNVERIFIED_BYTES = 256 * 1024;

/**
 * The registry's CAs, as far as they are known by these fingerprints or descend from one that is. The answer comes over
 * a connection that cannot be verified yet, so nothing secret is sent, and only signatures count.
 */
export async function discoverAuthorities(
  urls: readonly string[],
  env: Env,
  fingerprints: readonly string[],
): Promise<X509Certificate[]> {
  const registry = new RegistryClient(new HttpClient({ env, insecure: true }), urls, TIMEOUT_MS);
  const response = await registry
    .send("GET", "/ca", { maxBytes: MAX_UNVERIFIED_BYTES })
    .finally(() => registry.http.close());
  if (response.status !== 200) {
    throw new MeshError(`The server at ${registry.current.url} takes no other machines (HTTP ${response.status}).`, {
      code: response.status === 503 ? REGISTRY_BUSY : "UNSUPPORTED",
      hint: "It must be a registry of this release that was started with --tls-auto.",
    });
  }
  const { ca, history } = registry.read<AuthoritiesReply>(response);
  const current = parseCertificates(asText(ca), "The registry's answer");
  const earlier = history ? parseCertificates(asText(history), "The registry's answer") : [];

  const trusted = [...earlier, ...current].filter((each) => fingerprints.includes(fingerprintOf(each)));
  // The history is in order, so one pass follows the whole line of successors.
  for (const link of earlier) {
    if (link.ca && trusted.some(({ publicKey }) => link.verify(publicKey))) {
      trusted.push(link);
    }
  }
  const authorities = current.filter((each) => trusted.some(({ publicKey }) => publicKey.equals(each.publicKey)));
  if (authorities.length === 0) {
    const [expected] = fingerprints;
    throw new MeshError(
      `The server at ${registry.current.url} has another CA: ${current.slice(0, 1).map(fingerprintOf)}, and not ${expected}.`,
      {
        code: REGISTRY_TLS,
        hint: "Check the address. If that mesh has been set up anew, join it with a new `meshctl invite`.",
      },
    );
  }
  return authorities;
}

/** Posts to a server only once it has shown the registry's certificate from one of these CAs. */
export async function askRegistry<Reply>(
  { urls, env, authorities }: { urls: readonly string[]; env: Env; authorities: readonly X509Certificate[] },
  path: string,
  body: object,
): Promise<Reply> {
  const registry = new RegistryClient(new HttpClient({ env, tls: expectRegistry(authorities) }), urls, TIMEOUT_MS);
  const response = await registry.send("POST", path, { body }).finally(() => registry.http.close());
  if (response.status === 503) {
    const reply = tryParseJson(response.text);
    const reason = isObject(reply) ? asText(reply.error) : "HTTP 503";
    throw new MeshError(`The registry at ${registry.url} cannot answer now: ${reason}`, { code: REGISTRY_BUSY });
  }
  return registry.read<Reply>(response);
}

/** Any member has a certificate from these CAs, so the ID decides, and not the host's name. */
function expectRegistry(authorities: readonly X509Certificate[]): ClientTls {
  const options: ConnectionOptions = {
    ca: new Trust(authorities, []).pem,
    checkServerIdentity: (_host, { raw }) =>
      isRegistryId(spiffeIdOf(new X509Certificate(raw)))
        ? undefined
        : wrongPeer("its certificate is not that of the registry"),
  };
  return { clientOptions: () => options, trusts: () => false, onChange() {}, recheck() {}, close() {} };
}
