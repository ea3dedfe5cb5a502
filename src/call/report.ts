import { MeshError, type ToolError } from "../protocol/errors.js";
import { writeJson } from "../protocol/exact-json.js";
import { FAILURE_KEY, RPC_ERROR_KEY } from "../protocol/failures.js";
import type { CallResult } from "../protocol/results.js";
import { oneLine } from "../system/terminal.js";

const RAN = { true: "", false: ", which did not run", maybe: ", which may have run" };

/** A tool's error as the command reports it: the message, then where it began, its code and its data, then its hint. */
export function reportOf(target: string, { message, code, hint, remote }: ToolError): MeshError {
  const lines = [`${target} failed: ${message}`];
  if (remote) {
    lines.push(oneLine(`From: ${remote.agent}:${remote.tool}${RAN[`${remote.ran}`]}`));
  }
  if (remote?.code !== undefined) {
    lines.push(oneLine(`Code: ${remote.code}`));
  }
  if (remote?.data !== undefined) {
    lines.push(`Data: ${writeJson(remote.data)}`);
  }
  if (remote?.retryAfter !== undefined) {
    lines.push(`Retry after: ${remote.retryAfter} s`);
  }
  return new MeshError(lines.join("\n"), { code, hint });
}

/** The result without the details that `reportOf` gives, so that they are shown once. */
export function withoutFailure({ _meta, ...result }: CallResult): CallResult {
  const { [FAILURE_KEY]: _failure, [RPC_ERROR_KEY]: _error, ...others } = _meta ?? {};
  return Object.keys(others).length > 0 ? { ...result, _meta: others } : result;
}
