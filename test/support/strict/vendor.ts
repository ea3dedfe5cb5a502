import { hash, randomUUID } from "node:crypto";
import { expect } from "vitest";
import { writeJson } from "../../../src/protocol/exact-json.js";
import { afterwards, httpServer } from "../basics.js";
import { anthropic } from "./anthropic.js";
import { bedrock } from "./bedrock.js";
import { chat } from "./chat.js";
import { Streamed } from "./common.js";
import { gemini } from "./gemini.js";
import { responses } from "./responses.js";

const APIS = [anthropic, bedrock, chat, gemini, responses];

export const THOUGHT = "Private musing";

/** Reasons and calls the first tool, twice, and then answers with what that gave. */
export function twoRounds({ results, tools }) {
  if (results.length < 2 && tools.length > 0) {
    return { thinking: `${THOUGHT} ${results.length}`, call: [tools[0][0], { n: results.length + 1 }] };
  }
  return { thinking: THOUGHT, text: `Got ${results.join(" and ")}` };
}

/** The rules of one vendor's account. The test fails if a request broke one, whatever its client did next. */
export function referee(waived = []) {
  const account = randomUUID().slice(0, 8);
  const broken = [];
  afterwards(() => expect(broken, "rules of the vendor that were broken").toEqual([]));
  const sign = (text) => hash("sha256", `${account} ${text}`, "base64");
  const isOwn = (id) => id.includes(account);
  const judge = (path, body) => {
    const { rules = {} } = APIS.find((api) => api.path.test(path)) ?? {};
    const errors = Object.keys(rules).filter(
      (error) => !waived.includes(error) && rules[error]({ path, body, sign, isOwn }),
    );
    broken.push(...errors);
    return errors[0];
  };
  return { account, broken, sign, judge };
}

/**
 * A stand-in for every vendor's API, on loopback, which signs its reasoning and refuses what the vendor would.
 * `script` gets `{ results, tools, files, body }`. It gives `{ thinking, text, call: [name, args], end }`, or `{ status, body }` for an error. `end` may be
 * "length", "refusal" or "abnormal". Each answer costs 10 tokens of input, 4 of them cached, and 5 of output.
 */
export async function strictVendor(script = twoRounds) {
  const { account, broken, sign, judge } = referee();
  const self = { script, broken, sign, sent: [] };
  const server = await httpServer(async ({ url: path, headers }, response, text) => {
    const send = (status, body) => {
      const { type, data } = body instanceof Streamed ? body : { type: "application/json", data: writeJson(body) };
      response.writeHead(status, { "content-type": type }).end(data);
    };
    const api = APIS.find((each) => each.path.test(path));
    if (!api) {
      return send(404, errorBody(`There is no ${path}`));
    }
    const body = JSON.parse(text);
    const files = api.filesIn(body);
    self.sent.push({ path, headers, body, text, files, key: api.keyIn(headers, path) });
    const refusal = judge(path, body);
    if (refusal) {
      return send(400, errorBody(refusal));
    }
    const step = await self.script({ results: api.resultsIn(body), tools: api.toolsIn(body), files, body });
    if (step.status) {
      return send(step.status, step.body ?? errorBody(`failed with ${step.status}`));
    }
    const call = step.call && { id: `call_${account}_${self.sent.length}`, name: step.call[0], args: step.call[1] };
    send(200, api.answer({ end: call ? "call" : "stop", ...step, call }, { path, body, sign }));
  });
  return Object.assign(self, { url: server.url });
}

/** With the fields of every vendor's error at once. */
export function errorBody(message, more = {}) {
  return { type: "error", message, error: { type: "api_error", code: 400, status: "FAILED", message, ...more } };
}
