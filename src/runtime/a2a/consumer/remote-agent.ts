import { HttpClient } from "../../../net/client.js";
import { pooledConnector } from "../../../net/pooled.js";
import { type Redact, redactorFor, withoutQuery } from "../../../protocol/addresses.js";
import { MeshError } from "../../../protocol/errors.js";
import type { Logger } from "../../../system/log.js";
import type { AgentConfig } from "../../config.js";
import { warnOfRounding } from "../../rounding.js";
import { readToken } from "../token.js";
import { baseOf, type Card, findCard } from "./card.js";
import type { RemoteAgentConfig } from "./config.js";
import { type Dialect, openDialect } from "./dialects.js";
import { withExactNumbers } from "./exact-numbers.js";
import { a2aFetch } from "./fetch.js";

export interface Connection {
  dialect: Dialect;
  streaming: boolean;
}

/** An A2A agent outside the mesh, and what its card says of how to talk to it. */
export class RemoteAgent {
  /** Its URL, for messages. */
  readonly name: string;
  /** Hides the keys of its URL, which the agent or the SDK may repeat in an error. */
  readonly redact: Redact;
  readonly #config: RemoteAgentConfig;
  readonly #url: URL;
  readonly #fetch: typeof fetch;
  readonly #log: Logger;
  #connection: Connection | undefined;

  constructor(config: RemoteAgentConfig, { env, maxBodyBytes: maxBytes }: AgentConfig, log: Logger) {
    const { auth } = config;
    this.#config = config;
    this.#log = log;
    this.#url = new URL(config.url);
    this.name = withoutQuery(this.#url);
    this.redact = redactorFor(this.#url);
    // A client of its own, because the agent's would show the mesh's certificate and trust only the mesh's CA.
    const http = new HttpClient({ env, connector: pooledConnector });
    this.#fetch = a2aFetch({ http, origin: this.#url.origin, maxBytes, token: auth && (() => readToken(auth, env)) });
  }

  async connect(signal: AbortSignal): Promise<Connection> {
    this.#connection ??= await this.#discover(signal);
    return this.#connection;
  }

  /** After a failure the card is read again: the agent may have moved, or changed its version. */
  forget(): void {
    this.#connection = undefined;
  }

  async #discover(signal: AbortSignal): Promise<Connection> {
    const { protocol, skillId } = this.#config;
    const card = protocol ? undefined : await findCard(this.#url, this.#fetch, signal);
    // MCP Mesh's clients read no card, so an agent that was written for them may serve none.
    const assumed: Pick<Card, "endpoints" | "streaming"> = {
      endpoints: [{ protocol: protocol ?? "early", binding: "JSONRPC", url: baseOf(this.#url), tenant: "" }],
      streaming: true,
    };
    const { endpoints, streaming } = card ?? assumed;
    if (endpoints[0]) {
      const dialect = await openDialect(endpoints[0], this.#fetch, { skillId });
      const onRounded = (written: string): void => warnOfRounding(this.#log, `The answer of ${this.name}`, written);
      return { dialect: withExactNumbers(dialect, onRounded), streaming };
    }
    throw new MeshError(`The card of ${this.name} offers neither JSON-RPC nor HTTP+JSON in A2A 1.0 or 0.3.`, {
      code: "UNSUPPORTED",
      hint: "If the agent speaks JSON-RPC all the same, set `protocol` in a2aConfig.",
    });
  }
}
