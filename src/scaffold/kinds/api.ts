import type { Kind } from "./kind.js";

export const api: Kind = ({ port, tags }) => ({
  call: `curl "http://127.0.0.1:${port}/greet?name=Ada"`,
  needsInstall: true,
  context: {
    tags: String(tags ?? "")
      .split(",")
      .map((tag) => tag.trim())
      .filter(Boolean),
  },
});
