import { createPrivateKey } from "node:crypto";
import { type ClientHttp2Session, connect, type IncomingHttpHeaders } from "node:http2";
import { createConnection } from "node:net";
import Pbf from "pbf";
import { originOf } from "../../protocol/addresses.js";
import { backoff, formatDuration } from "../../protocol/durations.js";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { trustDomainOf } from "../../protocol/identity.js";
import { sleep, within } from "../../system/waiting.js";
import { parseCertificates, toPem } from "../certificates.js";
import type { WorkloadEndpoint } from "../workload-endpoint.js";
import type { Credentials, FederatedBundles, Source } from "./source.js";

const REQUEST = {
  ":method": "POST",
  ":path": "/SpiffeWorkloadAPI/FetchX509SVID",
  "content-type": "application/grpc",
  te: "trailers",
  "workload.spiffe.io": "true",
};
/** A gRPC message is a flag byte, four bytes of length, and the content. The request's content is empty. */
const PREFIX_BYTES = 5;
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
const FIRST_ANSWER_MS = 10_000;
/** Field numbers in the Workload API's X509SVIDResponse, its X509SVID, and an entry of its map of bundles. */
const RESPONSE = { svids: 1, federatedBundles: 3 };
const SVID = { id: 1, chain: 2, key: 3, bundle: 4 };
const MAP_ENTRY = { key: 1, value: 2 };
/** gRPC's PermissionDenied and Unavailable. A workload gets them until SPIRE has started and knows of it. */
const TEMPORARY_STATUSES = ["7", "14"];
const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 5000;

/** Why a subscription gave nothing, and whether the SPIFFE standard says to try again. */
class WorkloadApiError extends Error {
  constructor(
    message: string,
    readonly temporary: boolean,
  ) {
    super(message);
  }
}

/**
 * The SPIFFE Workload API, which streams a new certificate before the last one expires. This one call is all that is
 * needed of gRPC, so it is made over Node's HTTP/2 rather than through a library as large as the rest of meshctl.
 */
export class SpireSource implements Source {
  readonly passive = true;
  #session: ClientHttp2Session | undefined;
  #latest: Promise<Credentials> | undefined;
  #failures = 0;
  #lastFailure: { error: WorkloadApiError; retryAt: number } | undefined;

  constructor(
    readonly endpoint: WorkloadEndpoint,
    readonly name: string,
    readonly startTimeoutMs = 0,
  ) {}

  async ready(onWait: (notice: string) => void, signal?: AbortSignal): Promise<void> {
    const deadline = performance.now() + this.startTimeoutMs;
    const limit = formatDuration(this.startTimeoutMs);
    for (let first = true; ; first = false) {
      const outcome = await this.#attempt();
      if (!(outcome instanceof WorkloadApiError)) {
        return;
      }
      const left = deadline - performance.now();
      if (!outcome.temporary || left <= 0) {
        throw this.#failure(outcome.temporary && !first ? `${outcome.message} (tried for ${limit})` : outcome.message);
      }
      if (first) {
        onWait(`Waiting up to ${limit} for the Workload API at ${this.#address}: ${outcome.message}`);
      }
      await sleep(Math.min(left, this.#pauseMs()), signal);
      signal?.throwIfAborted();
    }
  }

  async fetch(): Promise<Credentials> {
    // This is called every second, which is too often to ask an API that has just refused.
    const last = this.#lastFailure;
    const outcome = last && performance.now() < last.retryAt ? last.error : await this.#attempt();
    if (outcome instanceof WorkloadApiError) {
      throw this.#failure(outcome.message);
    }
    return outcome;
  }

  close(): void {
    this.#session?.destroy();
  }

  /** The latest credentials, from a new subscription if there is none. */
  async #attempt(): Promise<Credentials | WorkloadApiError> {
    this.#latest ??= this.#subscribe();
    const answer = await within(FIRST_ANSWER_MS, this.#latest).catch((error: WorkloadApiError) => error);
    const outcome = answer ?? new WorkloadApiError("it did not answer", true);
    if (outcome instanceof WorkloadApiError) {
      this.close();
      this.#latest = undefined;
      this.#failures++;
      this.#lastFailure = { error: outcome, retryAt: performance.now() + this.#pauseMs() };
    } else {
      this.#failures = 0;
      this.#lastFailure = undefined;
    }
    return outcome;
  }

  #pauseMs(): number {
    return backoff(this.#failures - 1, FIRST_RETRY_MS, MAX_RETRY_MS);
  }

  #subscribe(): Promise<Credentials> {
    return new Promise((resolve, reject) => {
      const address = typeof this.endpoint === "string" ? { path: this.endpoint } : this.endpoint;
      const session = connect("http://localhost", { createConnection: () => createConnection(address) });
      this.#session = session;
      // The next `fetch` subscribes again.
      const end = (why: unknown, temporary = true): void => {
        if (this.#session === session) {
          this.#session = undefined;
          this.#latest = undefined;
        }
        session.destroy();
        reject(new WorkloadApiError(messageOf(why), temporary));
      };
      const checkStatus = ({ "grpc-status": status, "grpc-message": message }: IncomingHttpHeaders): void => {
        if (status !== undefined) {
          const why = String(message ?? `status ${status}`).replaceAll("%20", " ");
          end(why, TEMPORARY_STATUSES.includes(String(status)));
        }
      };
      let unread = Buffer.alloc(0);
      const read = (chunk: Buffer): void => {
        unread = Buffer.concat([unread, chunk]);
        while (unread.length >= PREFIX_BYTES) {
          const size = PREFIX_BYTES + unread.readUInt32BE(1);
          if (size > MAX_MESSAGE_BYTES) {
            throw new Error("its answer is too large");
          }
          if (unread.length < size) {
            return;
          }
          this.#latest = Promise.resolve(credentialsOf(unread.subarray(PREFIX_BYTES, size), this.name));
          resolve(this.#latest);
          unread = unread.subarray(size);
        }
      };

      session.on("error", end);
      const stream = session.request(REQUEST).on("response", checkStatus).on("trailers", checkStatus).on("error", end);
      stream.on("close", () => end("it ended the stream")).end(Buffer.alloc(PREFIX_BYTES));
      stream.on("data", (chunk: Buffer) => {
        try {
          read(chunk);
        } catch (error) {
          end(error, false);
        }
      });
    });
  }

  get #address(): string {
    const { endpoint } = this;
    return typeof endpoint === "string" ? endpoint : originOf("tcp", endpoint.host, endpoint.port);
  }

  #failure(why: string): MeshError {
    return new MeshError(`The Workload API at ${this.#address} gave no certificate: ${why}.`, {
      code: "NO_CERTIFICATE",
      hint: "Check MCP_MESH_SPIRE_SOCKET or SPIFFE_ENDPOINT_SOCKET, and that SPIRE has a registration entry for this process. MCP_MESH_SPIRE_TIMEOUT sets how long a start waits.",
    });
  }
}

/** A process may be entitled to several identities. It takes the one that ends in its name, or else the first. */
function credentialsOf(response: Buffer, name: string): Credentials {
  const svids = field(response, RESPONSE.svids);
  const svid = svids.find((each) => String(field(each, SVID.id)).endsWith(`/${name}`)) ?? svids[0];
  if (!svid) {
    throw new Error("its answer holds no SVID");
  }
  const ownDomain = trustDomainOf(String(field(svid, SVID.id)));
  const pem = (parts: Buffer[]): string => toPem(parseCertificates(Buffer.concat(parts), "The SVID"));
  const key = createPrivateKey({ key: Buffer.concat(field(svid, SVID.key)), format: "der", type: "pkcs8" });
  return {
    cert: pem(field(svid, SVID.chain)),
    key: String(key.export({ type: "pkcs8", format: "pem" })),
    ca: pem(field(svid, SVID.bundle)),
    federated: federatedBundlesOf(response, ownDomain),
  };
}

function federatedBundlesOf(response: Buffer, ownDomain: string | undefined): FederatedBundles {
  const bundles = new Map<string, Buffer>();
  for (const entry of field(response, RESPONSE.federatedBundles)) {
    // The key is the SPIFFE ID of the trust domain, or its bare name.
    const key = String(field(entry, MAP_ENTRY.key));
    const domain = trustDomainOf(key) ?? key;
    if (domain && domain !== ownDomain) {
      bundles.set(domain, Buffer.concat(field(entry, MAP_ENTRY.value)));
    }
  }
  return bundles;
}

/** Each value of a protobuf field that holds bytes, text or a message. */
function field(message: Buffer, wanted: number): Buffer[] {
  return new Pbf(message).readFields<Buffer[]>((number, values, reader) => {
    if (number === wanted) {
      values.push(Buffer.from(reader.readBytes()));
    }
  }, []);
}
