// What the SDK would change in a message that a relay must pass on as it is, and how it is kept from that.
import { randomInt } from "node:crypto";
import { ProtocolError } from "@modelcontextprotocol/server";
import { restoreNumbers } from "../../../protocol/exact-json.js";
import { RPC_CODE, type RpcErrorBody } from "../../../protocol/json-rpc.js";

/** The SDK rewrites "resource not found" to the code that MCP 2026-07-28 has for it, so it goes through as this. */
const NOT_FOUND_IN_DISGUISE = -randomInt(2 ** 46, 2 ** 47);

/** A server's JSON-RPC error, for a handler of the SDK to throw. */
export function protocolErrorOf({ code, message, data }: RpcErrorBody, isModern: boolean): ProtocolError {
  const needsDisguise = code === RPC_CODE.resourceNotFound && !isModern;
  return new ProtocolError(needsDisguise ? NOT_FOUND_IN_DISGUISE : code, message, data);
}

/** Makes the JSON that the SDK has written say what was meant. The text must hold whole messages. */
export function restoreVerbatim(text: string): string {
  return restoreNumbers(text).replace(`"code":${NOT_FOUND_IN_DISGUISE}`, `"code":${RPC_CODE.resourceNotFound}`);
}
