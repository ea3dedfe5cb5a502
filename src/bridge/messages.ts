import { type JSONRPCMessage, JSONRPCMessageSchema } from "@modelcontextprotocol/sdk/types.js";
import { isObject } from "../protocol/json.js";

/** Checks a message from the server, and throws if it is none. Only what is not an ordinary result costs the SDK's check. */
export function readMessage(value: unknown): JSONRPCMessage {
  return isPlainResult(value) ? value : JSONRPCMessageSchema.parse(value);
}

export function isPlainResult(value: unknown): value is JSONRPCMessage {
  if (!isObject(value) || value.jsonrpc !== "2.0" || !Number.isSafeInteger(value.id)) {
    return false;
  }
  const { result } = value;
  return isObject(result) && (result._meta === undefined || isObject(result._meta)) && Object.keys(value).length === 3;
}
