import * as z from "zod";
import { MeshError, messageOf } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import { readTextFile } from "../../system/text-file.js";
import { optionsOf } from "../offerings/options.js";

/** A bearer token: itself, the variable that holds it, or the file that does. The last two are read at each use. */
export type A2AToken = { token: string } | { tokenEnv: string } | { tokenFile: string };

const filled = z.string().trim().min(1, "must not be blank").optional();

export const tokenOption = optionsOf({ token: filled, tokenEnv: filled, tokenFile: filled }).refine(
  (source) => Object.values(source).filter((value) => value !== undefined).length === 1,
  "give exactly one of token, tokenEnv and tokenFile",
);

export type TokenSource = z.output<typeof tokenOption>;

/** No error of this quotes the token. */
export function readToken({ token, tokenEnv, tokenFile }: TokenSource, env: Env): string {
  const refuse = (why: string): MeshError =>
    new MeshError(`There is no A2A bearer token: ${why}`, {
      code: "NO_TOKEN",
      hint: "Supply the token, or remove `auth`.",
    });
  let source = "`token`";
  let text = token;
  if (tokenEnv) {
    source = `the variable ${tokenEnv}`;
    text = Object.hasOwn(env, tokenEnv) ? env[tokenEnv] : "";
  }
  try {
    if (tokenFile) {
      source = `the file ${tokenFile}`;
      text = readTextFile(tokenFile);
    }
  } catch (error) {
    throw refuse(messageOf(error));
  }
  const value = text?.trim();
  if (!value) {
    throw refuse(`${source} is ${tokenEnv ? "unset or empty" : "empty"}.`);
  }
  if (!/^[\x21-\x7e]+$/.test(value)) {
    throw refuse(`${source} holds spaces or characters that a header cannot carry.`);
  }
  return value;
}
