import { MissingDependency, type Refusal } from "../../../protocol/call-errors.js";
import type { CallResult } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import { type Client, isAgent } from "../../request.js";
import type { RemoteClients } from "../remote-clients.js";
import { type Dialect, relayedResponse } from "./dialect.js";
import type { PlainCall } from "./plain-call.js";
import type { Reply } from "./reply.js";

/** A client of 2025 without a session, as other agents are. It cancels by hanging up. */
export class StatelessDialect implements Dialect {
  readonly reply: Reply;
  readonly endClient: Dialect["endClient"];
  readonly #plain: PlainCall;
  readonly #client: Client;

  constructor(plain: PlainCall, reply: Reply, client: Client, remoteClients: RemoteClients) {
    this.#plain = plain;
    this.#client = client;
    this.reply = reply;
    this.endClient = remoteClients.endClientOf(client, plain.meta, (notification) => reply.notify(notification));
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
    const plain = this.#plain;
    const isForApplication = plain.offering.definition.relayed && !isAgent(this.#client);
    this.reply.end(isForApplication ? relayedResponse(plain, result) : { jsonrpc: "2.0", id: plain.id, result });
  }
}
