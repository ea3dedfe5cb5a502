import { createPrivateKey } from "node:crypto";
import { type ClientHttp2Session, connect, type IncomingHttpHeaders } from "node:http2";
import { createConnection } from "node:net";
import Pbf from "pbf";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { within } from "../../system/waiting.js";
import { parseCertificates, toPem } from "../certificates.js";
import type { Credentials, Source } from "./source.js";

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
const MAP_VALUE = 2;

/**
 * The SPIFFE Workload API, which streams a new certificate before the last one expires. This one call is all that is
 * needed of gRPC, so it is made over Node's HTTP/2 rather than through a library as large as the rest of meshctl.
 */
export class SpireSource implements Source {
  readonly passive = true;
  #session: ClientHttp2Session | undefined;
  #latest: Promise<Credentials> | undefined;

  constructor(
    readonly socket: string,
    readonly name: string,
  ) {}

  async fetch(): Promise<Credentials> {
    this.#latest ??= this.#subscribe();
    const credentials = await within(FIRST_ANSWER_MS, this.#latest);
    if (credentials) return credentials;
    this.close();
    throw this.#failure("it did not answer");
  }

  close(): void {
    this.#session?.destroy();
  }

  #subscribe(): Promise<Credentials> {
    return new Promise((resolve, reject) => {
      const session = connect("http://localhost", { createConnection: () => createConnection(this.socket) });
      this.#session = session;
      // The next `fetch` subscribes again.
      const end = (why: unknown): void => {
        if (this.#session === session) [this.#session, this.#latest] = [undefined, undefined];
        session.destroy();
        reject(this.#failure(messageOf(why)));
      };
      const checkStatus = ({ "grpc-status": status, "grpc-message": message }: IncomingHttpHeaders): void => {
        if (status !== undefined) end(String(message ?? `status ${status}`).replaceAll("%20", " "));
      };
      let unread = Buffer.alloc(0);
      const read = (chunk: Buffer): void => {
        unread = Buffer.concat([unread, chunk]);
        while (unread.length >= PREFIX_BYTES) {
          const size = PREFIX_BYTES + unread.readUInt32BE(1);
          if (size > MAX_MESSAGE_BYTES) throw new Error("its answer is too large");
          if (unread.length < size) return;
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
          end(error);
        }
      });
    });
  }

  #failure(why: string): MeshError {
    return new MeshError(`The Workload API at ${this.socket} gave no certificate: ${why}.`, {
      code: "NO_CERTIFICATE",
      hint: "Check MCP_MESH_SPIRE_SOCKET, and that SPIRE has a registration entry for this process.",
    });
  }
}

/** A process may be entitled to several identities. It takes the one that ends in its name, or else the first. */
function credentialsOf(response: Buffer, name: string): Credentials {
  const svids = field(response, RESPONSE.svids);
  const svid = svids.find((each) => String(field(each, SVID.id)).endsWith(`/${name}`)) ?? svids[0];
  if (!svid) throw new Error("its answer holds no SVID");
  const federated = field(response, RESPONSE.federatedBundles).flatMap((entry) => field(entry, MAP_VALUE));
  const pem = (parts: Buffer[]): string => toPem(parseCertificates(Buffer.concat(parts), "The SVID"));
  const key = createPrivateKey({ key: Buffer.concat(field(svid, SVID.key)), format: "der", type: "pkcs8" });
  return {
    cert: pem(field(svid, SVID.chain)),
    key: String(key.export({ type: "pkcs8", format: "pem" })),
    ca: pem([...field(svid, SVID.bundle), ...federated]),
  };
}

/** Each value of a protobuf field that holds bytes, text or a message. */
function field(message: Buffer, wanted: number): Buffer[] {
  return new Pbf(message).readFields<Buffer[]>((number, values, reader) => {
    if (number === wanted) values.push(Buffer.from(reader.readBytes()));
  }, []);
}
