import { isLoopback } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import { readTextFile } from "../system/text-file.js";

export const TOKEN_VARIABLE = "MCP_MESH_GATEWAY_TOKEN";

const TOKEN = /^[\x21-\x7e]{16,}$/;
const MAKE_ONE = "`openssl rand -hex 32` makes one.";

/** The bearer token that clients must send. Only a gateway on loopback may have none. */
export function readToken(host: string, file: string | undefined, env: Env): string | undefined {
  const token = file === undefined ? env[TOKEN_VARIABLE]?.trim() || undefined : readTextFile(file).trim();
  if (token === undefined ? isLoopback(host) : TOKEN.test(token)) {
    return token;
  }
  if (token === undefined) {
    throw new MeshError(`A gateway on ${host} can be reached from other machines, so it needs a bearer token.`, {
      code: "INVALID_CONFIG",
      hint: `Set ${TOKEN_VARIABLE}, or use --token-file. ${MAKE_ONE}`,
    });
  }
  throw new MeshError(`The token in ${file ?? TOKEN_VARIABLE} must be 16 or more ASCII characters, without spaces.`, {
    code: "INVALID_CONFIG",
    hint: MAKE_ONE,
  });
}
