import { HttpClient, type HttpResponse } from "../../../net/client.js";
import { backoff } from "../../../protocol/durations.js";
import { messageOf } from "../../../protocol/errors.js";
import { isObject, tryParseJson } from "../../../protocol/json.js";
import type { Logger } from "../../../system/log.js";
import { sleep } from "../../../system/waiting.js";
import type { OtlpConfig } from "../config.js";
import { type StoredSpan, sizeOf } from "../span.js";
import { otlpPayload } from "./otlp-payload.js";
import { QueuedExporter } from "./queued.js";

const QUEUE = { capacity: 16 * 1024 * 1024, batchSize: 512, lingerMs: 500 };
const REQUEST = { timeoutMs: 10_000, maxBytes: 1024 * 1024 };
const TRIES = 4;
const MAX_PAUSE_MS = 30_000;
/** OTLP allows a retry after these statuses, and after no other. */
const RETRYABLE = [429, 502, 503, 504];

/** Sends spans to an OpenTelemetry collector as they come. It puts the traces together itself. */
export class OtlpExporter extends QueuedExporter<StoredSpan> {
  readonly name = "otlp";
  readonly unit = "spans";
  readonly #config: OtlpConfig;
  /** Not the registry's client, because a collector is outside the mesh and its TLS. */
  readonly #http: HttpClient;

  constructor(config: OtlpConfig, log: Logger) {
    super(QUEUE, log);
    this.#config = config;
    this.#http = new HttpClient({ env: config.env });
  }

  onSpan(span: StoredSpan): void {
    this.enqueue(span, sizeOf(span));
  }

  override async close(): Promise<void> {
    await super.close();
    this.#http.close();
  }

  protected async send(spans: StoredSpan[], closing: AbortSignal): Promise<number> {
    const { origin, pathname: path } = new URL(this.#config.url);
    const headers = { ...this.#config.headers, "content-type": "application/json" };
    const request = { method: "POST", path, headers, body: JSON.stringify(otlpPayload(spans)) };
    for (let attempt = 0; ; attempt++) {
      const answer = await this.#http.request({ origin }, request, REQUEST).catch(messageOf);
      const answered = typeof answer !== "string";
      if (answered && answer.status < 300) {
        return Math.min(spans.length, rejectedIn(answer));
      }

      const retryable = !answered || RETRYABLE.includes(answer.status);
      if (retryable && attempt + 1 < TRIES) {
        const askedMs = answered ? Number(answer.headers["retry-after"]) * 1000 : 0;
        await sleep(askedMs > 0 ? Math.min(askedMs, MAX_PAUSE_MS) : backoff(attempt, 500, MAX_PAUSE_MS), closing);
        if (!closing.aborted) {
          continue;
        }
      }
      throw new Error(`${origin} ${answered ? `answered HTTP ${answer.status}` : `does not answer: ${answer}`}`);
    }
  }
}

function rejectedIn({ text }: HttpResponse): number {
  const body = tryParseJson(text);
  const rejected = isObject(body) && isObject(body.partialSuccess) ? Number(body.partialSuccess.rejectedSpans) : 0;
  return rejected > 0 ? Math.floor(rejected) : 0;
}
