import type { JsonObject } from "../../../protocol/json.js";

export interface RpcRequest extends JsonObject {
  id: string | number | null;
  method: string;
  params: JsonObject;
}

/** One JSON-RPC response, or a stream of them. */
export type RpcAnswer = object | AsyncGenerator<object, void>;

export const RPC = {
  parseError: -32_700,
  invalidRequest: -32_600,
  invalidParams: -32_602,
  internalError: -32_603,
  serverError: -32_000,
  /** MCP Mesh's code for a missing token. */
  unauthenticated: -32_001,
  unsupportedVersion: -32_009,
} as const;

export function rpcError(id: RpcRequest["id"], code: number, message: string): JsonObject {
  return { jsonrpc: "2.0", id, error: { code, message } };
}
