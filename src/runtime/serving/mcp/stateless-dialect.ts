import { MissingDependency, type Refusal } from "../../../protocol/call-errors.js";
import type { CallResult } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import type { Dialect } from "./dialect.js";
import type { PlainCall } from "./plain-call.js";
import type { Reply } from "./reply.js";

/** A client of 2025 without a session, as other agents are. It cannot be asked, and cancels by hanging up. */
export class StatelessDialect implements Dialect {
  readonly reply: Reply;
  readonly #plain: PlainCall;

  constructor(plain: PlainCall, reply: Reply) {
    this.#plain = plain;
    this.reply = reply;
  }

  refusesByStatus(refusal: Refusal): boolean {
    // MCP Mesh's agents report a missing dependency as a result, so ours do too.
    return !(refusal instanceof MissingDependency);
  }

  begin(call: Call): void {
    this.reply.onClose(() => call.callerLeft());
    if (this.#plain.progressToken !== undefined) {
      this.reply.openStream();
    }
  }

  finish(result: CallResult): undefined {
    this.reply.end({ jsonrpc: "2.0", id: this.#plain.id, result });
  }
}
