// One unary method on node:http2. A gRPC library would be read at every start of the registry, for this alone.
import { type ClientHttp2Session, connect, type IncomingHttpHeaders } from "node:http2";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { formatDuration } from "../../../protocol/durations.js";
import type { OtlpConfig } from "../otlp-config.js";
import type { OtlpRequest } from "./otlp-payload.js";
import { decodeRejected, encodeRequest } from "./otlp-protobuf.js";
import { type CollectorTls, type Delivery, MAX_ANSWER_BYTES, type OtlpTransport } from "./otlp-transport.js";

const METHOD = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";
/** A byte that says whether the message is compressed, and four for its length. */
const FRAME_HEAD_BYTES = 5;
/** Cancelled, deadline exceeded, aborted, out of range, unavailable and data loss, after which OTLP allows a retry. */
const RETRYABLE = ["1", "4", "10", "11", "14", "15"];

export class GrpcTransport implements OtlpTransport {
  readonly #config: OtlpConfig;
  readonly #tls: CollectorTls;
  #session: ClientHttp2Session | undefined;

  constructor(config: OtlpConfig, tls: CollectorTls) {
    this.#config = config;
    this.#tls = tls;
  }

  async send(request: OtlpRequest): Promise<Delivery> {
    const encoded = encodeRequest(request);
    const message = this.#config.gzip ? await promisify(gzip)(encoded) : encoded;
    const head = Buffer.alloc(FRAME_HEAD_BYTES);
    head.writeUInt8(Number(this.#config.gzip));
    head.writeUInt32BE(message.length, 1);

    const { headers, body } = await this.#exchange(Buffer.concat([head, message])).catch((error) => {
      // The connection may be dead without knowing it.
      this.close();
      throw error;
    });
    const status = headers["grpc-status"];
    if (status === "0") {
      return { rejectedSpans: decodeRejected(body.subarray(FRAME_HEAD_BYTES)) };
    }
    if (status === undefined) {
      return { problem: "gave no gRPC status", retryable: true };
    }
    return { problem: `answered gRPC status ${status}`, retryable: RETRYABLE.includes(String(status)) };
  }

  close(): void {
    this.#session?.destroy();
  }

  /** The answer's headers include its trailers. */
  #exchange(frame: Buffer): Promise<{ headers: IncomingHttpHeaders; body: Buffer }> {
    const { headers: own, timeoutMs } = this.#config;
    return new Promise((resolve, reject) => {
      const stream = this.#connect().request({
        ...own,
        ":method": "POST",
        ":path": METHOD,
        "content-type": "application/grpc",
        te: "trailers",
        ...(this.#config.gzip && { "grpc-encoding": "gzip" }),
      });
      const timer = setTimeout(() => reject(new Error(`no answer in ${formatDuration(timeoutMs)}`)), timeoutMs);
      const headers: IncomingHttpHeaders = {};
      const chunks: Buffer[] = [];
      let size = 0;
      stream.on("response", (received) => Object.assign(headers, received));
      stream.on("trailers", (received) => Object.assign(headers, received));
      stream.on("data", (chunk: Buffer) => {
        size += chunk.length;
        if (size > MAX_ANSWER_BYTES) {
          stream.destroy(new Error(`the answer is over ${MAX_ANSWER_BYTES} bytes`));
        } else {
          chunks.push(chunk);
        }
      });
      stream.on("error", reject);
      stream.on("close", () => {
        clearTimeout(timer);
        resolve({ headers, body: Buffer.concat(chunks) });
      });
      stream.end(frame);
    });
  }

  #connect(): ClientHttp2Session {
    if (!this.#session || this.#session.closed || this.#session.destroyed) {
      // A session's failure also fails its stream, which reports it.
      this.#session = connect(new URL(this.#config.url).origin, this.#tls).on("error", () => {});
    }
    return this.#session;
  }
}
