import { assets } from "./assets.js";

/** The esbuild options that every bundle has. */
export const shared = {
  bundle: true,
  platform: "node",
  target: "node20.19",
  plugins: [assets],
  // oclif reaches for the first three only in its development mode, and pg for the last only when asked to.
  external: ["typescript", "ts-node", "tsx", "pg-native"],
  // Its default build requires its own files in a way that cannot be bundled.
  alias: { "jsonc-parser": "jsonc-parser/lib/esm/main.js" },
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 160,
  logLevel: "error",
  metafile: true,
};
