import * as z from "zod";
import { type HeaderMap, isValidHeader } from "../../protocol/headers.js";
import type { JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { seconds } from "../options.js";

/** How calls to a dependency are made. Times are in seconds. */
export interface CallPolicy {
  /** For each try. Default: what is left of the current call's deadline, or 30. */
  timeout?: number;
  /** Tries after the first. Setting it says that a call which may have run is safe to repeat. */
  retryCount?: number;
  /** `retryCount` plus one. */
  maxAttempts?: number;
  /** The pause before the first retry, less up to half for jitter. Default 0.1. */
  retryDelay?: number;
  /** Each further pause is this many times longer. Default 2. */
  retryBackoff?: number;
  /** Sent with every call. */
  customHeaders?: HeaderMap;
  /** The tool streams, so even a plain call gets `streamTimeout`. */
  streaming?: boolean;
  /** For a whole stream. Default: `timeout` if that is set, or 300. */
  streamTimeout?: number;
  /** In bytes. Default: MCP_MESH_MAX_BODY_BYTES. */
  maxResponseSize?: number;
  /** Each of these three keeps calls on one replica, in a session that is opened when needed. */
  sessionRequired?: boolean;
  stateful?: boolean;
  /** With false, a call that needs a session and names none is an error. */
  autoSessionManagement?: boolean;
}

export const policyShape = {
  timeout: seconds.optional(),
  retryCount: z.int().min(0).max(100).optional(),
  maxAttempts: z.int().min(1).max(101).optional(),
  retryDelay: z.number().min(0).max(LIMITS.seconds).optional(),
  retryBackoff: z.number().min(1).optional(),
  customHeaders: z
    .record(z.string(), z.string())
    .refine(
      (headers) => Object.entries(headers).every(([name, value]) => isValidHeader(name, value)),
      "holds a name or value that HTTP does not allow",
    )
    .optional(),
  streaming: z.boolean().optional(),
  streamTimeout: seconds.optional(),
  maxResponseSize: z.int().positive().optional(),
  sessionRequired: z.boolean().optional(),
  stateful: z.boolean().optional(),
  autoSessionManagement: z.boolean().optional(),
};

const OPTIONS = Object.keys(policyShape) as (keyof CallPolicy)[];

/** Providers publish these options in `kwargs`, spelled as MCP Mesh's Python agents do. */
const wireName = (option: string): string => option.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);

/** Lays policies over each other, the last on top. The result has `retryCount` in place of `maxAttempts`. */
export function mergePolicies(...layers: (CallPolicy | null | undefined)[]): CallPolicy {
  const merged: CallPolicy = {};
  for (const layer of layers) {
    if (!layer) continue;
    const { maxAttempts, retryCount = maxAttempts && maxAttempts - 1, customHeaders } = layer;
    const headers = customHeaders && { ...merged.customHeaders, ...customHeaders };
    const normal = { ...layer, maxAttempts: undefined, retryCount, customHeaders: headers };
    for (const option of OPTIONS) if (normal[option] !== undefined) Object.assign(merged, { [option]: normal[option] });
  }
  return merged;
}

export function policyToKwargs(policy: CallPolicy): JsonObject {
  return Object.fromEntries(Object.entries(mergePolicies(policy)).map(([option, value]) => [wireName(option), value]));
}

/** A provider's defaults for its callers. `kwargs` is free-form, so a value that makes no sense is passed over. */
export function policyFromKwargs(kwargs: JsonObject | undefined): CallPolicy {
  const policy: CallPolicy = kwargs?.stream_type ? { streaming: true } : {};
  for (const option of kwargs ? OPTIONS : []) {
    const { data } = policyShape[option].safeParse(kwargs?.[wireName(option)]);
    if (data !== undefined) Object.assign(policy, { [option]: data });
  }
  return policy;
}
