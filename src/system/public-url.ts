import { MeshError } from "../protocol/errors.js";
import type { Env } from "./env.js";

/** The address at which the outside world reaches the mesh's A2A skills, without a final slash. */
export function readPublicPrefix(env: Env): string | undefined {
  const prefix = env.MCP_MESH_PUBLIC_URL_PREFIX?.trim().replace(/(?<!\/)\/+$/, "");
  if (!prefix) {
    return undefined;
  }
  if (/^https?:\/\/[^?#]+$/i.test(prefix) && URL.canParse(prefix)) {
    // It is shown in listings and cards, which anyone may read.
    return prefix.replace(/\/\/[^/]*@/, "//");
  }
  throw new MeshError("Invalid environment: MCP_MESH_PUBLIC_URL_PREFIX: expected an http or https URL with no query.", {
    code: "INVALID_CONFIG",
    hint: "Set it to an address such as https://agents.example.com, or unset it.",
  });
}
