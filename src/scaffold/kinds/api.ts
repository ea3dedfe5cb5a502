import type { Kind } from "./kind.js";

export const api: Kind = {
  summary: "A web app whose routes call the mesh",
  takes: [],
  plan: ({ port }) => ({ call: `curl "http://127.0.0.1:${port}/greet?name=Ada"`, context: {}, web: true }),
};
