// Written for MCP Mesh's SDK, which `meshctl start` supplies.
import { createHash } from "node:crypto";
import { createMediaResult, downloadMedia, FastMCP, mediaParam, mesh } from "@mcpmesh/sdk";
import { z } from "zod";

const IMAGE = Buffer.from(process.env.IMAGE, "base64");
const agent = mesh(new FastMCP(), { name: "ts-media" });

async function look(source) {
  const { data, mimeType } = await downloadMedia(source);
  return { sha: createHash("sha256").update(data).digest("hex"), mimeType };
}

agent.addTool({
  name: "ts_draw",
  parameters: z.object({ name: z.string() }),
  execute: ({ name }) => createMediaResult(IMAGE, name, "image/png"),
});

agent.addTool({
  name: "ts_look",
  parameters: z.object({ image: mediaParam("image/*").describe("A photo") }),
  execute: ({ image }) => look(image),
});

agent.addTool({
  name: "ts_fetch",
  parameters: z.object({ name: z.string() }),
  dependencies: ["py_draw"],
  execute: async ({ name }, draw) => look(await draw({ name })),
});

agent.addTool({ name: "ts_pass_on", dependencies: ["py_pass_on"], execute: (_args, passOn) => passOn() });

agent.addLlmProvider({ model: "anthropic/claude-haiku-4-5", tags: ["typescript"] });

agent.addLlmTool({
  name: "ts_show",
  provider: { capability: "llm", tags: ["py-claude"] },
  dependencies: ["py_draw"],
  async execute(_args, { llm }, draw) {
    const report = { data: Buffer.from("%PDF-1.4"), mimeType: "application/pdf" };
    return llm("Look", { media: [await draw({ name: "a.png" }), report] });
  },
});

agent.addLlmTool({
  name: "ts_browse",
  provider: { capability: "llm", tags: ["py-gpt"] },
  filter: ["py_draw"],
  execute: (_args, { llm }) => llm("py_draw"),
});
