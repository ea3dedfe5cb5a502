import { MeshError } from "../../protocol/errors.js";
import { readBytes } from "../../system/files.js";
import { readTextFile } from "../../system/text-file.js";
import { parseCertificates, toPem } from "../certificates.js";
import type { Holder, Source } from "./source.js";

/** Files that something else keeps fresh. They are read again and again, which also follows a swapped symlink. */
export function fileSource({ cert, key }: { cert?: string; key?: string }, { kind }: Holder): Source {
  if (cert && key) {
    return {
      passive: true,
      fetch: async () => ({ cert: toPem(parseCertificates(readBytes(cert), cert)), key: readTextFile(key) }),
    };
  }
  if (kind === "cli" && !cert && !key) {
    return { passive: true, fetch: async () => ({}) };
  }
  throw new MeshError("TLS is on, but MCP_MESH_TLS_CERT and MCP_MESH_TLS_KEY are not both set.", {
    code: "INVALID_CONFIG",
    hint: "Set them, choose another MCP_MESH_TLS_PROVIDER, or use `meshctl start --tls-auto`.",
  });
}
