import { createHash } from "node:crypto";
import {
  INVALID_PARAMS,
  type InputRequest,
  type InputRequiredResult,
  inputRequired,
  isSpecType,
  ProtocolError,
  type Server,
} from "@modelcontextprotocol/server";
import { MeshError } from "../../../protocol/errors.js";
import { type JsonObject, tryParseJson } from "../../../protocol/json.js";
import { LIMITS } from "../../../protocol/limits.js";
import { INPUT_REQUIRED } from "../../call.js";
import type { Channel } from "../../request.js";
import type { RequestId } from "./plain-call.js";

export type Asking = Required<Pick<Channel, "elicit" | "sample">>;

/** In a session, which the MCP revisions of 2025 have, a question goes to the client while the handler waits. */
export function askInSession(server: Server, relatedRequestId: RequestId, signal: AbortSignal): Asking {
  // A person may take longer than the SDK's minute. The question lasts as long as the client waits for its call.
  const options = { relatedRequestId, signal, timeout: LIMITS.seconds * 1000 };
  // The SDK checks these parameters when it sends them.
  return {
    elicit: (params) => server.elicitInput(params as never, options),
    sample: (params) => server.createMessage(params as never, options),
  };
}

/**
 * In MCP 2026-07-28, a server cannot wait for an answer. A question without one ends the handler; the client then
 * repeats its request with the answer, and the handler runs again from its start.
 */
export class Questions implements Asking {
  readonly #answers: Map<string, unknown>;
  readonly #open = new Map<string, InputRequest>();
  #count = 0;

  /** `state` and `responses` are what a repeated request brings. */
  constructor(state?: unknown, responses: JsonObject = {}) {
    this.#answers = new Map([...(typeof state === "string" ? unpack(state) : []), ...Object.entries(responses)]);
  }

  readonly elicit: Asking["elicit"] = (params, key) =>
    this.#ask(inputRequired.elicit(params as never), isSpecType.ElicitResult, key);
  readonly sample: Asking["sample"] = (params, key) =>
    this.#ask(inputRequired.createMessage(params as never), isSpecType.CreateMessageResultWithTools, key);

  /** What to answer in place of the handler's outcome, if it asked something new. */
  get pending(): InputRequiredResult | undefined {
    if (this.#open.size === 0) {
      return undefined;
    }
    return inputRequired({ inputRequests: Object.fromEntries(this.#open), requestState: pack([...this.#answers]) });
  }

  async #ask(
    request: InputRequest,
    isAnswer: (value: unknown) => boolean,
    key = `question-${++this.#count}`,
  ): Promise<JsonObject> {
    const answer = this.#answers.get(key);
    if (isAnswer(answer)) {
      return answer as JsonObject;
    }
    this.#open.set(key, request);
    throw new MeshError("The handler will run again with the client's answer.", { code: INPUT_REQUIRED });
  }
}

// The state holds nothing but the client's own earlier answers, so it needs no secret, and any replica can read it.
// The checksum only catches damage.
const checksum = (text: string): string => createHash("sha256").update(text).digest("hex");

function pack(answers: [string, unknown][]): string {
  const text = Buffer.from(JSON.stringify(answers)).toString("base64url");
  return `${text}.${checksum(text)}`;
}

function unpack(state: string): [string, unknown][] {
  const [text = ""] = state.split(".");
  const answers = state === `${text}.${checksum(text)}` && tryParseJson(Buffer.from(text, "base64url").toString());
  if (Array.isArray(answers) && answers.every(Array.isArray)) {
    return answers as [string, unknown][];
  }
  throw new ProtocolError(INVALID_PARAMS, "The requestState is damaged.");
}
