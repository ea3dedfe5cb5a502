import { MeshError } from "../protocol/errors.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import type { Channel } from "../runtime/request.js";

/** Answers one question of a handler. It gets and gives the shapes of MCP. */
export type FakeAnswer = (params: JsonObject) => JsonObject | Promise<JsonObject>;

const ACTIONS: unknown[] = ["accept", "decline", "cancel"];

/** What an MCP client would answer to a handler's `elicit` and `sample`. */
export function answeringChannel({ elicit, sample }: { elicit?: FakeAnswer; sample?: FakeAnswer }): Channel {
  return {
    ...(elicit && { elicit: async (params) => checkElicited(await elicit(params)) }),
    ...(sample && { sample: async (params) => sample(params) }),
  };
}

/** A real client's answer always has an action, so a handler must not pass its test without one. */
function checkElicited(answer: JsonObject): JsonObject {
  if (isObject(answer) && ACTIONS.includes(answer.action)) {
    return answer;
  }
  throw new MeshError(
    'A fake elicit must give { action: "accept", content }, { action: "decline" } or { action: "cancel" }.',
    {
      code: "INVALID_INPUT",
    },
  );
}
