// What `meshctl call` loads for --attach and --save.
import { access, constants, mkdir } from "node:fs/promises";
import type { RegistryClient } from "../net/registry-client.js";
import type { JsonObject } from "../protocol/json.js";
import type { CallResult } from "../protocol/results.js";
import { openFile } from "../runtime/media/reader.js";
import { storeFor } from "../runtime/media/stores.js";
import type { Env } from "../system/env.js";
import { fileError } from "../system/files.js";
import { attachFiles } from "./attach.js";
import type { CallRequest } from "./call.js";
import { makersFor, providersOf } from "./media-addresses.js";
import { saveFiles } from "./save.js";

interface FileFlags {
  /** Each is `[PARAMETER=]FILE`. */
  attach: readonly string[];
  /** The folder for the result's files. */
  save: string | undefined;
  env: Env;
  note(message: string): void;
}

export interface CallFiles {
  /** The call's arguments, with the attached files. */
  args: JsonObject;
  save(result: CallResult): Promise<void>;
}

/** Does all that can fail before the tool has run. */
export async function prepareFiles(
  registry: RegistryClient,
  request: CallRequest,
  { attach, save: folder, env, note }: FileFlags,
): Promise<CallFiles> {
  const store = storeFor(env);
  const providers = await providersOf(registry, request);
  if (folder !== undefined) {
    try {
      await mkdir(folder, { recursive: true });
      await access(folder, constants.W_OK);
    } catch (error) {
      throw fileError("save files in", folder, error);
    }
  }
  const makers = makersFor(registry, request, providers);
  return {
    args: await attachFiles(attach, { registry, request, providers, store, note }),
    async save(result) {
      if (folder !== undefined) {
        await saveFiles(result, { folder, note, openLink: (link) => openFile(store, makers, link, {}) });
      }
    },
  };
}
