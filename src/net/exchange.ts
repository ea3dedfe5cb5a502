import type { IncomingHttpHeaders } from "node:http";
import type { Dispatcher } from "undici";
import { messageOf } from "../protocol/errors.js";

/** Gets `head`, any `data`, then `end`; or `fail` at any point, such as when `head` or `data` throws. Nothing follows. */
export interface Receiver {
  head(status: number, headers: IncomingHttpHeaders): void;
  data(chunk: Buffer): void;
  end(): void;
  fail(error: NetworkError): void;
}

type Controller = Pick<Dispatcher.DispatchController, "abort" | "pause" | "resume">;

export class NetworkError extends Error {
  override readonly name = "NetworkError";

  constructor(
    cause: unknown,
    /** Whether any of the request may have been written. If not, the peer cannot have acted on it. */
    readonly sent: boolean,
  ) {
    super(messageOf(cause), { cause });
  }
}

/** One request under way. The `on…` methods are the connection's side of it. */
export class Exchange implements Dispatcher.DispatchHandler {
  readonly #receiver: Receiver;
  #controller: Controller | undefined;
  #over = false;

  constructor(receiver: Receiver) {
    this.#receiver = receiver;
  }

  /** Closes the connection, which is how the peer learns to stop. `reason` becomes the failure's cause. */
  abort(reason: Error): void {
    if (this.#over) {
      return;
    }
    this.onResponseError(undefined, reason);
    this.#controller?.abort(reason);
  }

  pause(): void {
    if (!this.#over) {
      this.#controller?.pause();
    }
  }

  resume(): void {
    if (!this.#over) {
      this.#controller?.resume();
    }
  }

  /** Called once there is a connection, just before the request is written. */
  onRequestStart(controller: Controller): void {
    if (this.#over) {
      controller.abort(new Error("aborted before it was sent"));
    } else {
      this.#controller = controller;
    }
  }

  onResponseStart(_controller: unknown, status: number, headers: IncomingHttpHeaders): void {
    try {
      if (!this.#over && status >= 200) {
        this.#receiver.head(status, headers);
      }
    } catch (error) {
      this.abort(error as Error);
    }
  }

  onResponseData(_controller: unknown, chunk: Buffer): void {
    try {
      if (!this.#over) {
        this.#receiver.data(chunk);
      }
    } catch (error) {
      this.abort(error as Error);
    }
  }

  onResponseEnd(): void {
    if (this.#over) {
      return;
    }
    this.#over = true;
    this.#receiver.end();
  }

  onResponseError(_controller: unknown, error: Error): void {
    if (this.#over) {
      return;
    }
    this.#over = true;
    this.#receiver.fail(new NetworkError(error, this.#controller !== undefined));
  }
}
