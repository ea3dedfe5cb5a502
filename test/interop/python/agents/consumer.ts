import { mesh, z } from "meshctl";

const agent = mesh({ name: "ts-consumer" });
const RELAYED = ["py_echo", "py_text", "py_list", "py_forecast", "py_fail", "py_headers", "py_relay"];
const provider = { capability: "llm", tags: ["python"] };

agent.addTool({
  name: "ts_relay",
  dependencies: RELAYED,
  execute: ({ to, args }, ...tools) =>
    tools[RELAYED.indexOf(to)](args).then(
      (value) => ({ value }),
      ({ name, message }) => ({ error: `${name}: ${message}` }),
    ),
});
agent.addTool({
  name: "ts_read_stream",
  dependencies: ["py_stream", "py_release"],
  async execute(_args, source, release) {
    const chunks = [];
    for await (const chunk of source.stream()) {
      if (chunks.push(chunk) === 1) {
        await release();
      }
    }
    return chunks;
  },
});
agent.addTool({
  name: "ts_choices",
  dependencies: [
    { capability: "greeting", tags: ["+formal"] },
    { capability: "greeting", tags: ["-python"] },
    { capability: "greeting", version: "^2" },
    { capability: "greeting", tags: ["python", "-formal"] },
  ],
  execute: (_args, ...greeters) => Promise.all(greeters.map((greet) => greet?.() ?? null)),
});

agent.addLlmTool({
  name: "ts_ask",
  provider,
  filter: ["py_forecast", "ts_echo"],
  systemPrompt: "Be brief.",
  execute: ({ question }, { llm }) => llm.withMeta(question),
});
agent.addLlmTool({
  name: "ts_judge",
  provider,
  returns: z.object({ city: z.string(), go: z.boolean() }),
  execute: ({ question }, { llm }) => llm(question),
});
agent.addLlmTool({
  name: "ts_tell",
  provider,
  async *execute({ question }, { llm }) {
    for await (const chunk of llm.stream(question)) {
      yield `[${chunk}]`;
    }
  },
});

agent.addTool({
  name: "ts_a2a",
  a2aConfig: { url: `http://127.0.0.1:${process.env.PY_A2A_PORT}/agents/shout` },
  execute: ({ text }, a2a) => a2a.send(text),
});
