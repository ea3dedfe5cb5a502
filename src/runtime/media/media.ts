import { setMaxListeners } from "node:events";
import { Readable } from "node:stream";
import { peerAt } from "../../net/client.js";
import { codeOf } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import type { Env } from "../../system/env.js";
import { currentCall, liveCall } from "../call.js";
import type { Host } from "../host.js";
import { currentMember, memberOf } from "./enable.js";
import { openFile, type Principal } from "./reader.js";
import { type Makers, registeredMakers } from "./remote.js";
import { type Store, storeFor } from "./stores.js";
import type {
  DownloadedMedia,
  MediaData,
  MediaReadOptions,
  MediaSource,
  MediaUploadResult,
  OpenedMedia,
} from "./types.js";

/** A store as the running code uses it: for its agent, if it has one, and within the call being served. */
class Media {
  readonly #store: Store;
  readonly #host: Host | undefined;

  constructor(store: Store, host?: Host) {
    this.#store = store;
    this.#host = host;
  }

  async upload(data: MediaData, filename: string, mimeType?: string): Promise<MediaUploadResult> {
    const origin = { host: this.#host, tool: currentCall.getStore()?.tool, signal: liveCall()?.signal };
    try {
      return await this.#store.put({ data, filename, mimeType, ...origin });
    } catch (error) {
      if (data instanceof Readable) {
        data.destroy();
      }
      throw error;
    }
  }

  open(source: MediaSource, options: MediaReadOptions = {}, principal?: Principal): Promise<OpenedMedia> {
    const makers = this.#host && !memberOf(this.#host)?.isAlone?.() ? makersFor(this.#host) : undefined;
    const signal = options.signal ?? liveCall()?.signal;
    if (signal && !options.signal) {
      // Each transfer listens to it, and Node would take more than ten listeners for a leak.
      setMaxListeners(0, signal);
    }
    return openFile(this.#store, makers, source, { ...options, signal }, principal);
  }

  async download(source: MediaSource, options: MediaReadOptions = {}): Promise<DownloadedMedia> {
    const maxBytes = options.maxBytes ?? LIMITS.mediaBytesInMemory;
    const { stream, mimeType } = await this.open(source, { ...options, maxBytes });
    return { data: Buffer.concat(await stream.toArray()), mimeType };
  }

  async exists(source: MediaSource): Promise<boolean> {
    try {
      (await this.open(source)).stream.destroy();
      return true;
    } catch (error) {
      if (codeOf(error) !== "NOT_FOUND" && codeOf(error) !== "TOO_LARGE") {
        throw error;
      }
      return codeOf(error) === "TOO_LARGE";
    }
  }
}

/** The running agent's media, or with `variables`, a store of no agent. One that is undefined comes from the process. */
export function mediaFor(variables: Env | undefined): Media {
  if (variables) {
    const given = Object.entries(variables).filter(([, value]) => value !== undefined);
    return new Media(storeFor({ ...process.env, ...Object.fromEntries(given) }));
  }
  const member = currentMember();
  return new Media(storeFor(member?.variables ?? process.env), member?.host);
}

/** The media of this agent, whichever call is being served. */
export function mediaOf(host: Host): Media {
  return new Media(storeFor(memberOf(host)?.variables ?? host.config.env), host);
}

function makersFor({ registry, config }: Host): Makers {
  // On TLS, whatever answers must prove who it is. A member could otherwise register any address for us to ask.
  return registeredMakers(registry, ({ name, endpoint, identity }) =>
    config.tls && !endpoint.startsWith("https:") ? undefined : { name, peer: peerAt(endpoint, identity), prefix: "" },
  );
}
