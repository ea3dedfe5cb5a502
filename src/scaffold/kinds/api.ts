import type { Kind } from "./kind.js";

export const api: Kind = {
  summary: "A web app whose routes call the mesh",
  takes: [],
  plan({ name, port, tags }) {
    // The tags select the greeter, and one with + or - is not required of it.
    const required = tags.filter((tag) => !/^[+-]/.test(tag));
    const flags = required.length > 0 ? ["--tags", required.join()] : [];
    return {
      call: `curl "http://127.0.0.1:${port}/greet?name=Ada"`,
      prerequisite: {
        text: "Its route needs an agent that offers greet.",
        agent: { kind: "basic", name: name === "greeter" ? "hello" : "greeter", flags, secrets: [] },
      },
      context: {},
      web: true,
    };
  },
};
