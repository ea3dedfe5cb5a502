import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import { createMediaResult, downloadMedia, mediaParam, z } from "../../src/index.js";
import { tempFolder } from "../support/basics.js";
import { withEnv } from "../support/tls.js";

export const PNG = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==",
  "base64",
);

export const ODD_NAMES = ["a b.png", "100%.png", "a%20b c.png", "café 猫.png", "what?#1+1&.png", "it's (1).png"];

export const sha = (data) => createHash("sha256").update(data).digest("hex");

export const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ name }) => name)
    .sort();

/** Creates an agent with a store that no other has. */
export function withOwnStore(create, root = tempFolder()) {
  return withEnv({ MCP_MESH_MEDIA_STORAGE_PATH: root }, create);
}

export const draw = (more = {}) => ({
  name: "draw",
  execute: () => createMediaResult(PNG, "a b.png", "image/png"),
  ...more,
});

/** A tool that reads `source`, and says what it got or why it could not. */
export const look = {
  name: "look",
  parameters: z.object({ source: z.any().optional(), image: mediaParam("image/*"), options: z.any().optional() }),
  execute: ({ source, image, options }) =>
    downloadMedia(source ?? image, options).then(
      ({ data, mimeType }) => ({ sha: sha(data), mimeType }),
      ({ code, message }) => ({ code, message }),
    ),
};

export const SEEN = { sha: sha(PNG), mimeType: "image/png" };
