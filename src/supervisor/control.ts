import { randomBytes } from "node:crypto";
import { bearsToken } from "../net/bearer.js";
import { HttpClient } from "../net/client.js";
import { listen, readBody, sendJson } from "../net/server.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { asFileError } from "../system/files.js";
import { type Action, type Gives, type Instruction, isInstruction, type Takes } from "./instructions.js";
import type { Supervised } from "./records.js";

export interface ControlServer {
  port: number;
  /** Kept in the agents' records, which only their owner can read. */
  token: string;
  close(): Promise<void>;
}

/** A plan holds each agent's whole environment. */
const MAX_BYTES = 64 * 1024 * 1024;
const UNKNOWN = "The supervisor does not know this instruction.";
/** The supervisor bounds each step of a change, so this only guards against one that hangs. */
const PATIENCE_MS = 3_600_000;

export async function serveControl(obey: (instruction: Instruction) => Promise<unknown>): Promise<ControlServer> {
  const token = randomBytes(24).toString("hex");
  const answers = new Set<Promise<unknown>>();
  const listener = await listen({ host: "127.0.0.1", port: 0 }, async (request, response) => {
    if (!bearsToken(request.headers.authorization, token)) {
      return sendJson(response, 401, {});
    }
    const answered = new Promise((resolve) => response.once("close", resolve));
    answers.add(answered);
    try {
      const instruction = tryParseJson(String(await readBody(request, MAX_BYTES)));
      if (!isInstruction(instruction)) {
        throw new Error(UNKNOWN);
      }
      sendJson(response, 200, (await obey(instruction)) ?? {});
    } catch (thrown) {
      const error = asFileError(thrown);
      sendJson(response, 409, { error: messageOf(error), hint: error instanceof MeshError ? error.hint : undefined });
    }
    await answered;
    answers.delete(answered);
  });
  const close = async (): Promise<void> => {
    await Promise.all(answers);
    await listener.close();
  };
  return { port: listener.port, token, close };
}

/** Has an agent's supervisor do something with it. A refusal is a MeshError, and no answer is any other error. */
export async function instruct<Of extends Action>(
  { key, name, supervisor }: Supervised,
  action: Of,
  details: Takes<Of>,
  timeoutMs = PATIENCE_MS,
): Promise<Gives<Of>> {
  const http = new HttpClient();
  const peer = { origin: `http://127.0.0.1:${supervisor.port}` };
  const headers = { authorization: `Bearer ${supervisor.token}` };
  const request = { method: "POST", path: "/", headers, body: JSON.stringify({ action, key, ...details }) };
  const { status, text } = await http.request(peer, request, { timeoutMs }).finally(() => http.close());

  const body = tryParseJson(text);
  if (status === 200) {
    return body as Gives<Of>;
  }
  const { error = `HTTP ${status}`, hint } = (isObject(body) ? body : {}) as { error?: string; hint?: string };
  if (error === UNKNOWN) {
    throw new MeshError(`${name} was started by another version of meshctl, which cannot do this.`, {
      code: "UNSUPPORTED",
      hint: `Use \`meshctl stop ${name}\`, and start it again.`,
    });
  }
  throw new MeshError(error, { code: "REFUSED", hint });
}
