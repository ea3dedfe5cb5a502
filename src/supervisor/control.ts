import { randomBytes } from "node:crypto";
import { bearsToken } from "../net/bearer.js";
import { HttpClient } from "../net/client.js";
import { listen, readBody, sendJson } from "../net/server.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { asFileError } from "../system/files.js";
import type { RunRecord } from "./records.js";

/** What a later command asks of a running supervisor. */
export type Instruction =
  { action: "stop"; key: string; graceMs: number } | { action: "restart"; key: string; stopFirst: boolean };

export interface ControlServer {
  port: number;
  /** Kept in the agents' records, which only their owner can read. */
  token: string;
  close(): Promise<void>;
}

const MAX_BYTES = 4096;

export async function serveControl(obey: (instruction: Instruction) => Promise<void>): Promise<ControlServer> {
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
        throw new Error("The supervisor does not know this instruction.");
      }
      await obey(instruction);
      sendJson(response, 200, {});
    } catch (error) {
      sendJson(response, 409, { error: messageOf(asFileError(error)) });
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

function isInstruction(body: unknown): body is Instruction {
  if (!isObject(body) || typeof body.key !== "string") {
    return false;
  }
  return body.action === "restart" || (body.action === "stop" && typeof body.graceMs === "number" && body.graceMs >= 0);
}

export async function instruct(
  { port, token }: NonNullable<RunRecord["supervisor"]>,
  instruction: Instruction,
  timeoutMs: number,
): Promise<void> {
  const http = new HttpClient();
  const request = {
    method: "POST",
    path: "/",
    headers: { authorization: `Bearer ${token}` },
    body: JSON.stringify(instruction),
  };
  try {
    const { status, text } = await http.request({ origin: `http://127.0.0.1:${port}` }, request, { timeoutMs });
    const body = tryParseJson(text);
    if (status !== 200) {
      throw new MeshError(String((isObject(body) && body.error) || `HTTP ${status}`), { code: "REFUSED" });
    }
  } finally {
    http.close();
  }
}
