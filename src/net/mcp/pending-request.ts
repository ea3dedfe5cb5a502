import type { HeaderMap } from "../../protocol/headers.js";
import type { JsonObject } from "../../protocol/json.js";
import type { Progress } from "../../protocol/results.js";
import { Cancellation } from "../../system/cancellation.js";
import type { Transport } from "./transport.js";

/** How long a server may keep a request's stream open after its answer. */
const LINGER_MS = 2000;

export interface RequestOptions<Subject> {
  /** Whatever the caller knows this request by. The listener is given it with the messages on the request's stream. */
  subject?: Subject;
  cancellation?: Cancellation;
  timeoutMs?: number;
  headers?: HeaderMap;
  onProgress?(progress: Progress): void;
}

/** A request to an MCP server, until it has its answer and its stream has ended. */
export class PendingRequest<Subject> {
  readonly options: RequestOptions<Subject>;
  readonly result: Promise<JsonObject>;
  readonly #exchange = new Cancellation();
  #resolve!: (result: JsonObject) => void;
  #reject!: (error: unknown) => void;
  #isAnswered = false;
  #hasOpenStream = false;

  constructor(options: RequestOptions<Subject>) {
    this.options = options;
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  sendOver(transport: Transport, message: JsonObject): void {
    const options = { headers: this.options.headers, cancellation: this.#exchange, isAnswered: () => this.#isAnswered };
    this.#hasOpenStream = transport.hasConnectionPerRequest === true;
    transport.send(message, options).then(
      () => {
        this.#hasOpenStream = false;
      },
      (error) => {
        this.#hasOpenStream = false;
        this.reject(error);
      },
    );
  }

  resolve(result: JsonObject): void {
    this.#resolve(result);
    this.#onAnswered();
  }

  reject(error: unknown): void {
    this.#reject(error);
    this.#onAnswered();
  }

  hangUp(reason: Error): void {
    this.#exchange.abort(reason);
  }

  /** A stream nearly always ends with its answer, so a timer is made only for one that has not by the next turn. */
  #onAnswered(): void {
    this.#isAnswered = true;
    if (!this.#hasOpenStream) {
      return;
    }
    setImmediate(() => {
      if (this.#hasOpenStream) {
        setTimeout(() => this.hangUp(new Error("it has been answered")), LINGER_MS).unref();
      }
    });
  }
}
