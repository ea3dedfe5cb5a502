import * as z from "zod";
import { type HeaderMap, isValidHeader } from "../../protocol/headers.js";
import type { JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import type { Selector } from "../../protocol/selector.js";
import { seconds } from "../offerings/options.js";

/** How calls to a dependency are made. Times are in seconds. */
export interface CallPolicy {
  /** For each attempt. Default: what is left of the current call's deadline, or 30. */
  timeout?: number;
  /** Attempts after the first. Setting it says that a call which may have run is safe to repeat. Default 0. */
  retryCount?: number;
  /** `retryCount` plus one. Default 1. */
  maxAttempts?: number;
  /** The pause before the first retry, less up to half for jitter. Default 0.1. */
  retryDelay?: number;
  /** Each further pause is this many times longer. Default 2. */
  retryBackoff?: number;
  /** Sent with every call. Default: none. */
  customHeaders?: HeaderMap;
  /** The tool streams, so even a plain call gets `streamTimeout`. Default: true if `execute` is an async generator. */
  streaming?: boolean;
  /** For a whole stream. Default: `timeout` if that is set, or 300. */
  streamTimeout?: number;
  /** In bytes. A provider can only lower it. Default: MCP_MESH_MAX_BODY_BYTES, which is 32 MiB. */
  maxResponseSize?: number;
  /** Keeps calls on one replica, in a session that is opened when needed. Default false. */
  sessionRequired?: boolean;
  /** The same as `sessionRequired`. Default false. */
  stateful?: boolean;
  /** True is the same again. With false, a call that needs a session and names none is an error. Default: unset. */
  autoSessionManagement?: boolean;
}

export interface DependencySpec extends Selector, CallPolicy {
  /** The capability to look for. */
  capability: string;
  /** The tool runs, and is offered to others, only while this dependency has a provider. Default false. */
  required?: boolean;
  /** MCP Mesh's schema matching. Accepted with a warning, and without effect. Default: none. */
  expectedSchema?: unknown;
  /** Goes with `expectedSchema`, and has no effect either. Default: none. */
  matchMode?: "subset" | "strict";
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
    if (!layer) {
      continue;
    }
    const { maxAttempts, customHeaders } = layer;
    const retryCount = layer.retryCount ?? (maxAttempts === undefined ? undefined : maxAttempts - 1);
    const headers = customHeaders && { ...merged.customHeaders, ...customHeaders };
    const normal = { ...layer, maxAttempts: undefined, retryCount, customHeaders: headers };
    for (const option of OPTIONS) {
      if (normal[option] !== undefined) {
        Object.assign(merged, { [option]: normal[option] });
      }
    }
  }
  return merged;
}

export function policyToKwargs(policy: CallPolicy): JsonObject {
  return Object.fromEntries(Object.entries(mergePolicies(policy)).map(([option, value]) => [wireName(option), value]));
}

/** A provider's defaults for its callers. `kwargs` is free-form, so a value that makes no sense is passed over. */
export function policyFromKwargs(kwargs: JsonObject | undefined): CallPolicy {
  if (!kwargs) {
    return {};
  }
  const policy: CallPolicy = kwargs.stream_type ? { streaming: true } : {};
  for (const option of OPTIONS) {
    const { data } = policyShape[option].safeParse(kwargs[wireName(option)]);
    if (data !== undefined) {
      Object.assign(policy, { [option]: data });
    }
  }
  return policy;
}
