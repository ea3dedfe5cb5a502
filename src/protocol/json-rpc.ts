import { asText, isObject, type JsonObject } from "./json.js";

export type RequestId = string | number;

export const RPC_CODE = {
  methodNotFound: -32_601,
  invalidParams: -32_602,
  internal: -32_603,
  /** MCP's, up to its revisions of 2025. */
  resourceNotFound: -32_002,
  /** MCP's, from 2026-07-28 on. */
  headerMismatch: -32_020,
} as const;

/** The `error` of a JSON-RPC response, with whatever else its sender put into it. */
export type RpcErrorBody = { code: number; message: string; data?: unknown } & JsonObject;

export interface Notification {
  method: string;
  params?: JsonObject;
}

/** Makes a well-formed error of what a peer has sent as one. */
export function readRpcError(sent: unknown): RpcErrorBody {
  if (!isObject(sent)) {
    return { code: RPC_CODE.internal, message: asText(sent) };
  }
  const code = typeof sent.code === "string" && sent.code !== "" ? Number(sent.code) : sent.code;
  return {
    ...sent,
    code: Number.isSafeInteger(code) ? (code as number) : RPC_CODE.internal,
    message: asText(sent.message ?? "The server gave no message."),
  };
}

export function isRequestId(value: unknown): value is RequestId {
  return typeof value === "string" || Number.isSafeInteger(value);
}
