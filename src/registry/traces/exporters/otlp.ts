import { backoff } from "../../../protocol/durations.js";
import { messageOf } from "../../../protocol/errors.js";
import type { SpanAttributes } from "../../../protocol/spans.js";
import type { Logger } from "../../../system/log.js";
import { readTextFile } from "../../../system/text-file.js";
import { sleep } from "../../../system/waiting.js";
import type { OtlpConfig } from "../otlp-config.js";
import { type StoredSpan, sizeOf } from "../span.js";
import { GrpcTransport } from "./otlp-grpc.js";
import { httpTransport } from "./otlp-http.js";
import { otlpPayload } from "./otlp-payload.js";
import type { CollectorTls, Delivery, OtlpTransport } from "./otlp-transport.js";
import { QueuedExporter } from "./queued.js";

const QUEUE = { capacity: 16 * 1024 * 1024, batchSize: 512, lingerMs: 500 };
const TRIES = 4;
const MAX_PAUSE_MS = 30_000;

/** Sends spans to an OpenTelemetry collector as they come. It puts the traces together itself. */
export class OtlpExporter extends QueuedExporter<StoredSpan> {
  readonly name = "otlp";
  readonly unit = "spans";
  readonly #config: OtlpConfig;
  readonly #resource: SpanAttributes | undefined;
  #transport: OtlpTransport | undefined;

  /** `resource` is the registry's own. It stands in for that of an agent that sends none. */
  constructor(config: OtlpConfig, resource: SpanAttributes | undefined, log: Logger) {
    super(QUEUE, log);
    this.#config = config;
    this.#resource = resource;
  }

  onSpan(span: StoredSpan): void {
    this.enqueue(span, sizeOf(span));
  }

  override async close(): Promise<void> {
    await super.close();
    this.#transport?.close();
  }

  protected async send(spans: StoredSpan[], closing: AbortSignal): Promise<number> {
    // Opened here, so that a certificate file that is missing costs spans and a warning, and not the registry.
    this.#transport ??= openTransport(this.#config);
    const request = otlpPayload(spans, this.#resource);
    for (let attempt = 0; ; attempt++) {
      const delivery = await this.#transport.send(request).catch(unanswered);
      if ("rejectedSpans" in delivery) {
        return Math.min(spans.length, delivery.rejectedSpans);
      }
      if (delivery.retryable && attempt + 1 < TRIES) {
        const pauseMs = delivery.retryAfterMs || backoff(attempt, 500, MAX_PAUSE_MS);
        await sleep(Math.min(pauseMs, MAX_PAUSE_MS), closing);
        if (!closing.aborted) {
          continue;
        }
      }
      throw new Error(`${new URL(this.#config.url).origin} ${delivery.problem}`);
    }
  }
}

function openTransport(config: OtlpConfig): OtlpTransport {
  const files = Object.entries(config.tlsFiles).filter(([, path]) => path !== undefined);
  const tls: CollectorTls = Object.fromEntries(files.map(([name, path]) => [name, readTextFile(path)]));
  return config.protocol === "grpc" ? new GrpcTransport(config, tls) : httpTransport(config, tls);
}

function unanswered(error: unknown): Delivery {
  if (messageOf(error).includes("wrong version number")) {
    return { problem: "does not speak TLS. Begin the endpoint with http://.", retryable: false };
  }
  return { problem: `does not answer: ${messageOf(error)}`, retryable: true };
}
