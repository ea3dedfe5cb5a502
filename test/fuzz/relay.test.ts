// What another MCP server may list, answer or ask.
import { ListToolsResultSchema } from "@modelcontextprotocol/sdk/types.js";
import { expect, it } from "vitest";
import { fieldsOf } from "../../src/call/form.js";
import { resultOf } from "../../src/net/answers.js";
import { Connection } from "../../src/net/mcp/connection.js";
import { readListedTool } from "../../src/protocol/listed-tools.js";
import { decodeResult } from "../../src/protocol/plain-value.js";
import { DEFECT, damagedBody, damagedJson, forAll, forAllAsync } from "./inputs.js";

const SCHEMA = {
  type: "object",
  properties: {
    a: { type: "string", enum: ["x"], default: "x" },
    b: { type: "array", items: { anyOf: [{ const: 1 }] } },
  },
  required: ["a"],
};
const TOOL = {
  ...{ name: "t", title: "T", description: "d", inputSchema: SCHEMA, outputSchema: SCHEMA, _meta: {} },
  ...{
    annotations: { title: "T", readOnlyHint: true },
    execution: { taskSupport: "optional" },
    icons: [{ src: "a", sizes: ["any"], mimeType: "image/png", theme: "dark" }],
  },
};

it("makes of any tool one that the strictest client accepts, or says why not", () => {
  forAll(damagedJson(TOOL), (listed) => {
    const tool = readListedTool(listed);
    if (typeof tool === "string") {
      expect(tool).toMatch(/^it/);
    } else {
      // The SDK wraps an output schema of another type for a client of 2025.
      const outputSchema = tool.outputSchema?.type === "object" ? tool.outputSchema : undefined;
      expect(ListToolsResultSchema.safeParse({ tools: [{ ...tool, outputSchema }] }).error).toBeUndefined();
    }
  });
});

it("takes any text from a server, and gives the request a value or a reason", async () => {
  const id = 1_000_000_000;
  const samples = [
    {
      jsonrpc: "2.0",
      id,
      result: { content: [{ type: "text", text: "1" }], structuredContent: { result: [1] }, _meta: { fastmcp: {} } },
    },
    { jsonrpc: "2.0", id, error: { code: -1, message: "No", data: {} } },
    { jsonrpc: "2.0", method: "notifications/progress", params: { progressToken: id, progress: 1 } },
    { jsonrpc: "2.0", id: 1, method: "elicitation/create", params: { message: "m" } },
  ];
  await forAllAsync(
    damagedBody(...samples),
    async (text) => {
      const events = {};
      const transport = { start: async (given) => Object.assign(events, given), send: async () => {} };
      const connection = new Connection(transport, { onEnd() {}, onNoise() {} });
      await connection.start();
      const answer = connection.request("tools/call", {}, { onProgress() {} });
      events.onText(text);
      events.onClose("it has ended");
      await answer
        .then((result) => decodeResult(resultOf(result)))
        .catch((error) => expect(error.message).not.toMatch(DEFECT));
    },
    1,
  );
});

it("makes prompts of any form, which read any line", () => {
  forAll(damagedJson(SCHEMA), (schema) => {
    for (const { prompt, read } of fieldsOf(schema)) {
      expect(prompt).toMatch(/: $/);
      expect(["", "1", "x,1"].map((line) => read(line).problem).join()).not.toMatch(DEFECT);
    }
  });
});
