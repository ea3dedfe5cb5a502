import { existsSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { readBytes, replaceFileDurably } from "../../system/files.js";
import { parseStored } from "./stored.js";

// What `meshctl join` leaves on the machine that has joined. Every command reads it, so this file loads little.

export interface Joined {
  id: string;
  name: string;
  registry_urls: string[];
  /** A private key in PEM. It signs this machine's requests for certificates, and nothing else. */
  key: string;
}

const FORMAT = 1;
export const REJOIN_HINT = "Join again, with a new invite and `meshctl join --force`.";

export const joinedFileIn = (folder: string): string => join(folder, "machine.json");

export function readJoined(folder: string): Joined | undefined {
  const path = joinedFileIn(folder);
  if (!existsSync(path)) {
    return undefined;
  }
  const urls = z.array(z.string().check(z.refine((url) => URL.canParse(url), "expected a URL"))).check(z.minLength(1));
  const schema = z.object({ id: z.string(), name: z.string(), registry_urls: urls, key: z.string() });
  return parseStored(readBytes(path), { source: path, format: FORMAT, schema, hint: REJOIN_HINT });
}

export function saveJoined(folder: string, joined: Joined): void {
  replaceFileDurably(joinedFileIn(folder), `${JSON.stringify({ format: FORMAT, ...joined }, undefined, 2)}\n`);
}
