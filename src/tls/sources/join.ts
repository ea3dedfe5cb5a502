import { sign, type X509Certificate } from "node:crypto";
import { REGISTRY_TLS, REGISTRY_UNREACHABLE } from "../../net/registry-client.js";
import { backoff } from "../../protocol/durations.js";
import { codeOf, MeshError, messageOf } from "../../protocol/errors.js";
import {
  type CertificateReply,
  type CertificateRequest,
  parseFingerprint,
  parseToken,
  signedPartOf,
} from "../../protocol/machines.js";
import { type Env, readCommonConfig } from "../../system/env.js";
import { sleep } from "../../system/waiting.js";
import { fingerprintOf, parseCertificates, toPem } from "../certificates.js";
import { type SourceConfig, withHttps } from "../config.js";
import { keyToPem, newKeyPair } from "../keys.js";
import { askRegistry, discoverAuthorities, REGISTRY_BUSY } from "../machines/enrolment.js";
import { joinedFileIn, REJOIN_HINT, readJoined } from "../machines/joined.js";
import { readJoinedCa, saveJoinedCa } from "../machines/joined-ca.js";
import type { Credentials, Holder, Source } from "./source.js";

type JoinConfig = Extract<SourceConfig, { provider: "join" }>;

/** What entitles this process to certificates: its machine's key, or a reusable invite. */
interface Entitlement {
  prove(request: Omit<CertificateRequest, "proof">): CertificateRequest["proof"];
  /** The fingerprint to begin with, when no CA is known yet. */
  pinned?: string;
  /** The mesh's CAs as last known. The processes of a joined machine share them in a file. */
  loadAuthorities(): X509Certificate[];
  saveAuthorities(authorities: X509Certificate[]): void;
}

const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 5000;

/**
 * Has the registry sign a key that is made in this process. Asking needs no certificate, so it works just as well once
 * the last one has expired, or its CA has been replaced.
 */
export class JoinSource implements Source {
  readonly passive = false;
  readonly #holder: Holder;
  readonly #env: Env;
  readonly #urls: string[];
  readonly #entitlement: Entitlement;
  /** From `ready`, for the first `fetch`. */
  #prefetched: Credentials | undefined;
  /** The fingerprints of the CAs that came with the current certificate. */
  #issuedUnder: string | undefined;

  constructor(config: JoinConfig, holder: Holder, env: Env) {
    if (holder.kind === "registry") {
      throw new MeshError("A registry cannot get its certificate by joining a mesh.", {
        code: "INVALID_CONFIG",
        hint: "Give it MCP_MESH_TLS_PROVIDER=local.",
      });
    }
    this.#holder = holder;
    this.#env = env;
    this.#urls = withHttps(readCommonConfig(env).registryUrls);
    this.#entitlement = entitlementOf(config, this.#urls);
  }

  /** An agent waits for a registry that is down, as it would on any other mesh. */
  async ready(onWait: (notice: string) => void, signal?: AbortSignal): Promise<void> {
    for (let failures = 0; this.#holder.kind === "agent" && !this.#prefetched; failures++) {
      try {
        this.#prefetched = await this.#request();
      } catch (error) {
        if (!isTemporary(error)) {
          throw error;
        }
        if (failures === 0) {
          onWait(`${messageOf(error)} ${this.#holder.name} needs it for a certificate, and will try again.`);
        }
        await sleep(backoff(failures, FIRST_RETRY_MS, MAX_RETRY_MS), signal);
        signal?.throwIfAborted();
      }
    }
  }

  async fetch(): Promise<Credentials> {
    const prefetched = this.#prefetched;
    this.#prefetched = undefined;
    try {
      return prefetched ?? (await this.#request());
    } catch (error) {
      // A command goes on without a certificate, and so reports a registry that is down in its usual way.
      const isFirst = this.#issuedUnder === undefined;
      if (this.#holder.kind === "cli" && isFirst && codeOf(error) === REGISTRY_UNREACHABLE) {
        return { ca: toPem(this.#entitlement.loadAuthorities()) };
      }
      throw error;
    }
  }

  isStale(announced: readonly string[] | undefined): boolean {
    // A supervisor hears nothing from the registry, but sees what its agents have saved.
    const latest = announced ?? this.#entitlement.loadAuthorities().map(fingerprintOf);
    return latest.join() !== this.#issuedUnder;
  }

  async #request(): Promise<Credentials> {
    const { kind, name, hosts, cannotRenew = false } = this.#holder;
    const { privateKey, publicKey } = newKeyPair();
    const request = {
      kind: kind === "cli" ? kind : ("agent" as const),
      name,
      hosts: [...hosts],
      public_key: keyToPem(publicKey),
      long_lived: cannotRenew,
    };
    const { certificate, ca, revoked } = await this.#send({ ...request, proof: this.#entitlement.prove(request) });
    const authorities = parseCertificates(ca, "The registry's CA");
    this.#entitlement.saveAuthorities(authorities);
    this.#issuedUnder = authorities.map(fingerprintOf).join();
    return { cert: certificate, key: keyToPem(privateKey), ca, revoked };
  }

  async #send(request: CertificateRequest): Promise<CertificateReply> {
    const ask = (authorities: X509Certificate[]): Promise<CertificateReply> =>
      askRegistry({ urls: this.#urls, env: this.#env, authorities }, "/certificates", request);
    const known = this.#entitlement.loadAuthorities();
    if (known.length > 0) {
      try {
        return await ask(known);
      } catch (error) {
        // Its CA may have been replaced since.
        if (codeOf(error) !== REGISTRY_TLS) {
          throw error;
        }
      }
    }
    const { pinned } = this.#entitlement;
    const fingerprints = known.length === 0 && pinned ? [pinned] : known.map(fingerprintOf);
    return ask(await discoverAuthorities(this.#urls, this.#env, fingerprints));
  }
}

function isTemporary(error: unknown): boolean {
  return codeOf(error) === REGISTRY_UNREACHABLE || codeOf(error) === REGISTRY_BUSY;
}

function entitlementOf({ folder, token, fingerprint }: JoinConfig, urls: readonly string[]): Entitlement {
  const machine = readJoined(folder);
  // The token that this machine joined with may still be in the environment, and is spent.
  if (machine && (!token || machine.registry_urls.some((url) => urls.includes(url)))) {
    return {
      prove(request) {
        // The machine may have joined again since this process started.
        const { id, key } = readJoined(folder) ?? machine;
        return { machine: id, signature: signWith(key, signedPartOf(request), folder) };
      },
      loadAuthorities: () => readJoinedCa(folder),
      saveAuthorities: (authorities) => saveJoinedCa(folder, authorities),
    };
  }
  if (!token || !fingerprint) {
    throw new MeshError("MCP_MESH_TLS_PROVIDER is join, but this machine has joined no mesh.", {
      code: "INVALID_CONFIG",
      hint: "Run `meshctl join`, or set both MCP_MESH_JOIN_TOKEN and MCP_MESH_CA_FINGERPRINT from a reusable invite.",
    });
  }
  parseToken(token, "MCP_MESH_JOIN_TOKEN");
  let known: X509Certificate[] = [];
  return {
    prove: () => ({ token }),
    pinned: parseFingerprint(fingerprint, "MCP_MESH_CA_FINGERPRINT"),
    loadAuthorities: () => known,
    saveAuthorities(authorities) {
      known = authorities;
    },
  };
}

function signWith(key: string, data: Buffer, folder: string): string {
  try {
    return sign("sha256", data, key).toString("base64");
  } catch {
    throw new MeshError(`Cannot use ${joinedFileIn(folder)}: its key is damaged.`, {
      code: "INVALID_CONFIG",
      hint: REJOIN_HINT,
    });
  }
}
