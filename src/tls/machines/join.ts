import type { X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { hostname } from "node:os";
import { MeshError } from "../../protocol/errors.js";
import type { JoinReply, JoinRequest } from "../../protocol/machines.js";
import { toLabel } from "../../protocol/names.js";
import type { Env } from "../../system/env.js";
import { readIfPresent } from "../../system/files.js";
import { withLock } from "../../system/locks.js";
import { caFileIn } from "../ca-folder.js";
import { parseCertificates } from "../certificates.js";
import { joinedFolder, tlsFolder } from "../config.js";
import { keyToPem, newKeyPair } from "../keys.js";
import { askRegistry, discoverAuthorities } from "./enrolment.js";
import { joinedFileIn, saveJoined } from "./joined.js";
import { saveJoinedCa } from "./joined-ca.js";

export interface JoinOptions {
  urls: string[];
  token: string;
  fingerprint: string;
  name: string | undefined;
  /** Leave the mesh that this machine has joined before. */
  replace: boolean;
}

/** Makes this machine's key, and has the registry accept it. */
export function joinMesh({ urls, token, fingerprint, name, replace }: JoinOptions, env: Env): Promise<JoinReply> {
  const folder = joinedFolder(env);
  // Taking the lock also shows that the folder can be written, before the token is spent.
  return withLock(joinedFileIn(folder), async () => {
    if (!replace && existsSync(joinedFileIn(folder))) {
      throw new MeshError("This machine has joined a mesh already.", {
        code: "EXISTS",
        hint: "Add --force to join in its place, or give the other mesh its own MCP_MESH_HOME.",
      });
    }
    const authorities = await discoverAuthorities(urls, env, [fingerprint]);
    checkIsNotOwn(authorities, env);
    const { privateKey, publicKey } = newKeyPair();
    const [shortName = ""] = hostname().split(".");
    const request: JoinRequest = { token, public_key: keyToPem(publicKey), name, hostname: toLabel(shortName) };
    const reply = await askRegistry<JoinReply>({ urls, env, authorities }, "/join", request);

    saveJoinedCa(folder, parseCertificates(reply.ca, "The registry's CA"));
    saveJoined(folder, { id: reply.id, name: reply.name, registry_urls: urls, key: keyToPem(privateKey) });
    return reply;
  });
}

function checkIsNotOwn(authorities: readonly X509Certificate[], env: Env): void {
  const own = readIfPresent(caFileIn(tlsFolder(env))) ?? "";
  if (authorities.some((authority) => own.includes(String(authority)))) {
    throw new MeshError("This machine has that mesh's CA, so it is part of the mesh already.", {
      code: "EXISTS",
      hint: "Run the line on the other machine, or here with another MCP_MESH_HOME. The token has not been used.",
    });
  }
}
