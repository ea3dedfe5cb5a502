// What a command does with a description before any process reads it.
import { hash } from "node:crypto";
import { resolve } from "node:path";
import { urlProblem } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";
import { readBytes } from "../system/files.js";
import { type ApiSpec, isWebAddress } from "./spec.js";

/** A URL that has been checked, or an absolute path. */
export function locate(written: string, folder: string): string {
  if (!isWebAddress(written)) {
    return resolve(folder, written);
  }
  const problem = urlProblem(written);
  if (problem) {
    throw new MeshError(`the URL ${problem}.`, { code: "INVALID_INPUT" });
  }
  return written;
}

export function sourceOf(written: string, folder: string): Pick<ApiSpec, "source" | "digest"> {
  const source = locate(written, folder);
  if (isWebAddress(source)) {
    return { source };
  }
  return { source, digest: hash("sha256", readBytes(source, LIMITS.apiDescriptionBytes)) };
}
