import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, test } from "vitest";
import { ROOT, tempFolder } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { testMesh } from "../support/mesh.js";
import { mockVendor } from "../support/vendor.js";

test("the scaffolds take their flags in the old spellings too, and refuse what cannot work", async () => {
  const cli = await workspace();
  const run = (line, ...more) => cli.spawn(["scaffold", "-n", "x", "--dry-run", ...line.split(" "), ...more]);
  const own = [
    "--response-format",
    "json",
    "--filter",
    '[{"tags":["a"]}]',
    "--tags",
    'b,"c',
    "--context-param",
    "info",
  ];
  const [current, old, provider, mismatch, stray, filter] = await Promise.all([
    run("llm --vendor openai --lang ts", ...own),
    run("--agent-type llm-agent --llm-selector openai --runtime ts -t basic", ...own),
    run("--agent-type llm-provider --model ollama/qwen3 --base-url http://127.0.0.1:9/v1"),
    run("llm-provider --provider claude --model openai/gpt-4o"),
    run("basic --max-iterations 3"),
    run('llm --filter {"tag":"a"}'),
  ]);
  for (const part of [
    '"+openai"',
    'filter: [{ tags: ["a"] }]',
    "maxIterations: 10",
    "returns:",
    '["b", "\\"c"]',
    "info:",
  ]) {
    expect(current.stdout).toContain(part);
  }
  expect(old.stdout).toBe(current.stdout);
  expect(old.stderr).toMatch(/now --vendor.*now --lang.*meshctl scaffold llm/s);
  expect(provider.stdout).toMatch(/"ollama\/qwen3".*\["llm", "ollama", "provider"\].*127\.0\.0\.1:9\/v1/s);
  expect([mismatch, stray, filter].map(({ exitCode, stderr }) => `${exitCode} ${stderr}`)).toEqual([
    expect.stringMatching(/^1 .*is not a model of claude/s),
    expect.stringMatching(/^1 .*does not apply to "basic"/s),
    expect.stringMatching(/^1 .*not a list of selectors/s),
  ]);
});

test("an agent loads only the parts that it uses, and without a model none", async () => {
  const [net, vendor] = [await testMesh(), await mockVendor()];
  const MARKS = {
    loop: "llm_turn",
    sdk: "AI_APICallError",
    anthropic: "anthropic-version",
    jinja: "minijinja_js_bg",
    handlebars: "knownHelpersOnly",
  };
  // V8's coverage lists every script that a process has run.
  async function loadedBy(code) {
    const folder = tempFolder();
    const source = `
      import { mesh } from ${JSON.stringify(join(ROOT, "dist/services/index.js"))};
      const agent = mesh({ name: "a", registryUrl: "${net.url}", autoRun: false });
      ${code}; await agent.start(); await agent.stop();`;
    const env = { NODE_V8_COVERAGE: folder, MCP_MESH_HOME: folder };
    await execa(process.execPath, ["--input-type=module", "-e", source], { env, extendEnv: false });
    const report = readdirSync(folder).find((name) => name.startsWith("coverage"));
    const scripts = JSON.parse(readFileSync(join(folder, report), "utf8")).result.map(({ url }) => url);
    const text = scripts.filter((url) => url.includes("/dist/")).map((url) => readFileSync(new URL(url), "utf8"));
    return Object.keys(MARKS).filter((part) => text.some((each) => each.includes(MARKS[part])));
  }
  const consumer = (prompt) => `agent.addLlmTool({ name: "t", provider: {}, systemPrompt: "${prompt}", execute() {} })`;
  expect(
    await Promise.all([
      loadedBy(`agent.addTool({ name: "t", execute() {} })`),
      loadedBy(consumer("{{ a | upper }}")),
      loadedBy(consumer("{{a}}")),
      loadedBy(`agent.addLlmProvider({ model: "anthropic/m", apiKey: "k", baseUrl: "${vendor.url}" })`),
    ]),
  ).toEqual([[], ["loop", "jinja"], ["loop", "handlebars"], ["loop", "sdk", "anthropic"]]);
});
