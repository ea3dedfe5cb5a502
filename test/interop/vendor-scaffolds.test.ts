import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { finish } from "../../src/runtime/llm/chat.js";
import { CURRENT_MODELS } from "../../src/runtime/llm/vendors/models.js";
import { openVendor } from "../../src/runtime/llm/vendors/vendor.js";
import { startMockVendor } from "../../src/suite/worker/mock-vendor.js";
import { createLogger } from "../../src/system/log.js";
import { httpServer } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { strictVendor, THOUGHT, twoRounds } from "../support/strict/vendor.js";

const { claude, gpt, gemini, bedrock } = CURRENT_MODELS;

/** The variables for the key and the address, and what the request's path and model hold. */
const VENDORS = {
  claude: ["ANTHROPIC_API_KEY", "ANTHROPIC_BASE_URL", `/v1/messages ${claude}`],
  openai: ["OPENAI_API_KEY", "OPENAI_BASE_URL", `/v1/responses ${gpt}`],
  azure: ["AZURE_OPENAI_API_KEY", "AZURE_OPENAI_ENDPOINT", `/openai/v1/responses ${gpt}`],
  bedrock: ["AWS_BEARER_TOKEN_BEDROCK", "AWS_ENDPOINT_URL_BEDROCK_RUNTIME", `/model/${bedrock}/converse`],
  gemini: ["GOOGLE_API_KEY", "GOOGLE_GEMINI_BASE_URL", `/v1beta/models/${gemini}`],
  vertex: ["GOOGLE_VERTEX_API_KEY", "GOOGLE_VERTEX_BASE_URL", `/v1/publishers/google/models/${gemini}`],
  ollama: ["OLLAMA_API_KEY", "OLLAMA_BASE_URL", "/v1/chat/completions llama"],
  openrouter: ["OPENROUTER_API_KEY", "OPENROUTER_BASE_URL", `/api/v1/chat/completions openai/${gpt}`],
  "litellm-fallback": ["LITELLM_PROXY_API_KEY", "LITELLM_PROXY_BASE_URL", `/v1/chat/completions ${claude}`],
};

test("for each vendor, a scaffolded provider and consumer reason through two rounds of tools, and one fails over", async () => {
  const vendors = {};
  const env = {};
  for (const [name, [key, url]] of Object.entries(VENDORS)) {
    vendors[name] = await strictVendor();
    Object.assign(env, { [key]: key, [url]: vendors[name].url });
  }
  const files = { "math.ts": agentFile("math", `{ name: "count", execute: ({ n }) => n }`) };
  const cli = await workspace(files, { env });
  const scaffold = (kind, name, ...flags) => cli.run("scaffold", kind, "-n", name, "-p", "0", ...flags);
  for (const name of Object.keys(VENDORS)) {
    await Promise.all([
      scaffold("llm-provider", name, "--vendor", name),
      scaffold("llm", `ask-${name}`, "--vendor", name, "--filter", "count"),
    ]);
  }
  // Vertex's provider is tagged gemini too, and of two equals the earlier wins.
  await cli.run("start", "gemini", "-d");
  // At another address than its own, OpenAI is taken for a compatible server unless told.
  await cli.run("start", "openai", "-d", "--env", "MESH_LLM_API=responses");
  await cli.run("start", ...readdirSync(cli.cwd).filter((name) => name !== "gemini" && name !== "openai"), "-d");

  const args = { message: "Count", ctx: { audience: "pilots" } };
  for (const [name, [key, , where]] of Object.entries(VENDORS)) {
    expect(await cli.call(`ask_${name.replace("-", "_")}`, args)).toBe("Got 1 and 2");
    const { sent } = vendors[name];
    expect(sent.map((request) => request.key)).toEqual([key, key, key]);
    expect(`${sent[2].path} ${sent[2].body.model}`).toContain(where);
    expect(JSON.stringify(sent[2].body)).toContain("audience: pilots");
  }

  // Gemini registered first, so it is next in line.
  vendors.claude.script = (turn) => (turn.results.length > 0 ? { status: 529 } : twoRounds(turn));
  expect(await cli.call("ask_claude", args)).toBe("Got 1 and 2");
  expect([vendors.claude.sent.length, vendors.gemini.sent.length]).toEqual([5, 5]);
  expect(JSON.stringify(vendors.gemini.sent.slice(3))).not.toContain(`${THOUGHT} 0`);
}, 180_000);

test("doctor says when a vendor no longer lists a provider's model", async () => {
  const asked = [];
  const vendor = await httpServer(({ url, headers }, response) => {
    asked.push(headers.authorization);
    response.writeHead(url === "/v1/models" ? 200 : 404).end('{"data": [{"id": "new"}]}');
  });
  const provider = (id) => `
    import { mesh } from "meshctl";
    mesh({ name: "${id}" }).addLlmProvider({ model: "openai/${id}", baseUrl: "${vendor.url}", apiKey: "sk-test" });`;
  const cli = await workspace({ "new.ts": provider("new"), "old.ts": provider("old") });
  const check = async () => (await cli.json("doctor")).checks.find(({ id }) => id === "models");

  await cli.run("start", "new.ts", "-d");
  expect(await check()).toMatchObject({ status: "ok" });
  await cli.run("start", "old.ts", "-d");
  expect(await check()).toMatchObject({
    status: "warning",
    details: ["old offers openai/old, which its vendor no longer lists."],
  });
  expect(asked).toEqual(Array(3).fill("Bearer sk-test"));
});

test("the mock of `meshctl test` stands in for Azure and Bedrock too", async () => {
  const env = await startMockVendor([{ when: {}, say: "Mocked" }]);
  // Without these, the requests below would leave this machine.
  expect([env.AZURE_OPENAI_ENDPOINT, env.AWS_ENDPOINT_URL_BEDROCK_RUNTIME]).toEqual(
    Array(2).fill(expect.stringMatching(/^http:\/\/127\.0\.0\.1:/)),
  );
  for (const model of [`azure/${gpt}`, `bedrock/${bedrock}`]) {
    const vendor = await openVendor({ model }, env, createLogger("info"));
    const reply = await finish(vendor({ messages: [{ role: "user", content: "Hi" }], tools: [], params: {} }));
    expect(reply.content).toBe("Mocked");
  }
});
