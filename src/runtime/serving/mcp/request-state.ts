// The `requestState` that a client of MCP 2026-07-28 brings back with its answers. It holds nothing but that client's
// own earlier answers, so it needs no secret, and any replica can read it. The checksum only catches damage.
import { createHash } from "node:crypto";
import { INVALID_PARAMS, ProtocolError } from "@modelcontextprotocol/server";
import { readExactJson, writeJson } from "../../../protocol/exact-json.js";

const checksum = (text: string): string => createHash("sha256").update(text).digest("hex");

export function packState(entries: [string, unknown][]): string {
  const text = Buffer.from(writeJson(entries)).toString("base64url");
  return `${text}.${checksum(text)}`;
}

export function unpackState(state: unknown): Map<string, unknown> {
  if (typeof state !== "string") {
    return new Map();
  }
  const [text = ""] = state.split(".");
  const entries =
    state === `${text}.${checksum(text)}` && readExactJson(Buffer.from(text, "base64url").toString()).value;
  if (Array.isArray(entries) && entries.every(Array.isArray)) {
    return new Map(entries as [string, unknown][]);
  }
  throw new ProtocolError(INVALID_PARAMS, "The requestState is damaged.");
}
