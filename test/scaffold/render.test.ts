import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { parse } from "yaml";
import { readConfig } from "../../src/scaffold/config.js";
import { LANGUAGES } from "../../src/scaffold/languages/index.js";
import { namer } from "../../src/scaffold/languages/language.js";
import { renderScaffold } from "../../src/scaffold/scaffold.js";
import { httpServer, tempFolder } from "../support/basics.js";
import { AWKWARD, KINDS } from "./support.js";

// The build supplies these two.
vi.mock("meshctl:declarations", () => ({ modules: "" }));
vi.mock("meshctl:folder/templates", () => {
  const folder = join(import.meta.dirname, "../../templates");
  const paths = readdirSync(folder, { recursive: true }).filter((path) => statSync(join(folder, path)).isFile());
  return { default: Object.fromEntries(paths.map((path) => [path, readFileSync(join(folder, path), "utf8")])) };
});

const render = async (options) =>
  Object.fromEntries((await renderScaffold({ name: "my-bot", port: 1, ...options })).files);
const config = (text) => readConfig(join(tempFolder({ "scaffold.yaml": text }), "scaffold.yaml"));
const JAVA = "src/main/java/com/example/mybot/MyBotApplication.java";

const FILES = {
  typescript: ["src/index.ts", "src/index.test.ts", "package.json", "tsconfig.json", "meshctl.d.ts"],
  python: ["main.py", "__init__.py", "__main__.py", "requirements.txt"],
  java: ["pom.xml", JAVA, "src/main/resources/application.yml"],
};
const PROMPTS = {
  typescript: "prompts/my-bot.hbs",
  python: "prompts/my-bot.jinja2",
  java: "src/main/resources/prompts/my-bot.ftl",
};

it.each(Object.keys(FILES))("each kind in %s has MCP Mesh's files", async (lang) => {
  const common = ["Dockerfile", ".dockerignore", ".gitignore", "README.md", "helm-values.yaml"];
  for (const kind of KINDS) {
    const files = await render({ kind, lang, description: AWKWARD, offline: kind === "a2a-consumer" || undefined });
    const expected = [...common, ...FILES[lang], ...(kind === "llm" ? [PROMPTS[lang]] : [])];
    expect(Object.keys(files).sort()).toEqual(expected.sort());
    expect(parse(files["helm-values.yaml"]).agent).toMatchObject({ name: "my-bot", runtime: lang });
    expect(files["README.md"]).toContain("\\</a\\> \\& \\]\\]\\> \\` é");
    if (lang === "typescript") {
      expect(JSON.parse(files["package.json"]).description).toBe(AWKWARD);
    }
  }
});

it.each([
  [{ kind: "llm", lang: "python" }, "meshctl scaffold llm-provider --name claude-provider --vendor claude"],
  [{ kind: "llm", model: "ollama/qwen3" }, "needs Ollama running with the model qwen3"],
  [{ kind: "llm-provider", vendor: "litellm-fallback" }, "needs a LiteLLM proxy running"],
  [{ kind: "llm-provider", vendor: "vertex", lang: "python" }, "needs credentials for vertex"],
  [{ kind: "llm-provider", "base-url": "http://llm.test:81/v1" }, "running at http://llm.test:81/v1"],
  [{ kind: "a2a-consumer", offline: true }, "needs a running A2A agent"],
  [{ kind: "api", lang: "java", tags: ["eu", "-beta"] }, "meshctl scaffold basic --name greeter --tags eu"],
  [{ kind: "basic", lang: "java" }, "-d --startup-timeout 300"],
])("the instructions and the README for %o say what it needs", async (options, needed) => {
  const { instructions, files } = await renderScaffold({ name: "my-bot", port: 1, ...options });
  expect([instructions, files.get("README.md")]).toEqual(Array(2).fill(expect.stringContaining(needed)));
});

it("any texts become distinct identifiers that no language keeps for itself", () => {
  for (const language of LANGUAGES) {
    const text = fc.oneof(fc.string(), fc.constantFrom(...language.reserved, "class_tool", "a-b", "a_b", "a_b_2"));
    const holds = (texts) => {
      const names = texts.map(namer(language));
      expect(new Set(names).size).toBe(texts.length);
      expect(names.filter((name) => !/^[a-z]\w*$/.test(name) || language.reserved.has(name))).toEqual([]);
    };
    fc.assert(fc.property(fc.array(text), holds));
  }
});

it.each([
  [{ name: undefined }, "needs a name"],
  [{ name: "registry" }, "kept for the registry"],
  [{ lang: "go" }, 'no scaffold in "go"'],
  [{ description: "x".repeat(4001) }, "too long"],
  [{ tags: ["x".repeat(257)] }, "too many or too long"],
  [{ "tool-name": "a b" }, "cannot be the name of a tool"],
  [{ tools: [{ capability: "a" }, { capability: "a" }] }, 'Two tools are named "a"'],
  [{ offline: true }, '--offline does not apply to "basic"'],
  [{ kind: "api", tools: [] }, 'tools does not apply to "api"'],
  [{ lang: "java", package: "com.class" }, "cannot be a Java package"],
  [{ lang: "java", package: "../up" }, "cannot be a Java package"],
  [{ kind: "llm", lang: "python", "context-param": "lambda" }, 'cannot be "lambda" in Python'],
  [{ kind: "llm", lang: "java", filter: '{"namespace": "a"}' }, "cannot name the namespace"],
  [{ kind: "llm-provider", lang: "java", vendor: "ollama" }, "no Java provider for ollama"],
])("refuses %o", (options, message) => expect(render(options)).rejects.toThrow(message));

it("the model's options are written in each language's own way", async () => {
  const options = { kind: "llm", filter: '["a", {"tags": ["b", ["c", "d"]]}]', "filter-mode": "*" };
  expect((await render({ ...options, lang: "py" }))["main.py"]).toContain(
    'filter=[{"capability": "a"}, {"tags": ["b", ["c", "d"]]}],\n    filter_mode="*",\n    max_iterations=10,',
  );
  expect((await render({ ...options, lang: "jv" }))[JAVA]).toContain(
    'filter = {@Selector(capability = "a"), @Selector(tags = {"b", "c|d"})},\n        filterMode = FilterMode.WILDCARD,',
  );
  expect((await render({ kind: "llm", lang: "py", "system-prompt": "Be {{ mood }}." }))[PROMPTS.python]).toBe(
    "Be {{ mood }}.\n",
  );
  expect(await render({ kind: "llm", "system-prompt": "file://mine.hbs" })).not.toHaveProperty([PROMPTS.typescript]);
});

it("a provider gets what its runtime needs for the vendor", async () => {
  const provider = (lang, vendor) => render({ kind: "llm-provider", lang, vendor });
  expect((await provider("py", "claude"))["requirements.txt"]).toBe("mcp-mesh==3.7.1\n");
  expect((await provider("py", "ollama"))["requirements.txt"]).toBe("mcp-mesh[litellm]==3.7.1\n");
  expect((await provider("jv", "gemini"))["helm-values.yaml"]).toContain("GOOGLE_AI_GEMINI_API_KEY");
  const settings = parse((await provider("jv", "litellm-fallback"))["src/main/resources/application.yml"]);
  expect(settings.spring.ai.openai["base-url"]).toMatch(/^\$\{LITELLM_PROXY_BASE_URL:/);
});

it.each([
  ["claude", "", ""],
  ["claude", "/v1", ""],
  ["claude", "/gateway/v1/", "/gateway"],
  ["gemini", "/v1beta", ""],
  ["openai", "", "/v1"],
  ["openai", "/v1", "/v1"],
  ["openai", "/gateway", "/gateway"],
])("the SDK of %s is given a base URL with the path %j as %j", async (vendor, given, expected) => {
  const options = { kind: "llm-provider", vendor, "base-url": `http://llm.test:81${given}` };
  const url = `"http://llm.test:81${expected}"`;
  expect((await render({ ...options, lang: "py" }))["main.py"]).toContain(`base_url=${url}`);
  if (vendor === "gemini") {
    return;
  }
  expect((await render({ ...options, lang: "jv" }))["src/main/resources/application.yml"]).toContain(
    `base-url: ${url}`,
  );
});

it("a bridge takes its description from the card, and warns of a protocol that its runtime lacks", async () => {
  const card = { name: "a", description: "Tells the date", url: "/", protocolVersion: "0.3.0" };
  const { url } = await httpServer((_request, response) => response.end(JSON.stringify(card)));
  const options = { kind: "a2a-consumer", name: "my-bot", "allow-private-network": true };
  const cardUrl = `${url}/.well-known/agent.json?key=\${user.home}`;
  const { files, notes } = await renderScaffold({ ...options, lang: "java", url: cardUrl });
  expect(files.get(JAVA)).toContain('description = "Tells the date"');
  expect(files.get(JAVA)).toContain(`PEER = "${url}/?key=$%7Buser.home%7D"`);
  expect(notes).toEqual([expect.stringContaining("offers A2A 0.3")]);
  expect((await renderScaffold({ ...options, url })).notes).toEqual([]);
});

describe("a config file", () => {
  it("has MCP Mesh's keys", () => {
    const llm = `
      agent_type: llm-agent
      name: analyst
      port: 9100
      tags: [a, 1.10]
      llm:
        provider: OpenAI
        provider_tags: [llm, +gpt]
        max_iterations: 4
        system_prompt: Be brief.
        context_param: info
        response_format: json
        filter: [{ capability: weather }]
        filter_mode: best_match`;
    expect(config(`\ufeff${llm.replaceAll("\n", "\r\n")}`)).toEqual({
      ...{ kind: "llm-agent", name: "analyst", port: 9100, tags: ["a", "1.10"], vendor: "openai" },
      ...{ "provider-tags": ["llm", "+gpt"], "max-iterations": 4, "system-prompt": "Be brief." },
      ...{ "context-param": "info", "response-format": "json", "filter-mode": "best_match" },
      filter: '[{"capability":"weather"}]',
    });
    expect(config("provider: { model: openai/o3, tags: x }")).toEqual({ model: "openai/o3", tags: ["x"] });
  });

  it.each([
    ["", "line 1: the file is empty"],
    ["- a", "expected keys with values"],
    ["name: a\nlang: cobol", 'line 2, lang: There is no scaffold in "cobol"'],
    ["name: a\nport: 80a", "line 2, port: expected a whole number"],
    ["llm:\n  max_iteration: 2", "line 2, llm.max_iteration: there is no such key"],
    ["__proto__: a", "there is no such key"],
    ["tools:\n  - description: a", "line 2, tools[0]: a tool needs a capability"],
  ])("%j is refused with its place", (text, message) => expect(() => config(text)).toThrow(message));
});

describe("--template-dir", () => {
  const using = (files, options = {}) => render({ "template-dir": tempFolder(files), ...options });

  it("adds, replaces and removes files, and replaces partials", async () => {
    const logo = Buffer.from([0xff, 0, 0x7b, 0x7b]);
    const own = {
      "python/common/logo.png": logo,
      "python/common/Dockerfile.hbs": "FROM ours\r\nEXPOSE {{port}}\r\n",
      "python/common/__init__.py.hbs": "",
      "python/basic/_name_.py.hbs": "ABOUT = {{literal description}}",
      "python/llm/other.py.hbs": "x",
      "partials/about.hbs": "Ask the platform team.\n",
    };
    const files = await using(own, { lang: "python", description: 'a "b"' });
    expect(files).toMatchObject({
      "logo.png": logo,
      Dockerfile: "FROM ours\nEXPOSE 1\n",
      "my-bot.py": 'ABOUT = "a \\"b\\""',
      "README.md": expect.stringContaining("Ask the platform team."),
      "main.py": expect.stringContaining("def greet"),
    });
    expect(Object.keys(files).filter((path) => /init|other/.test(path))).toEqual([]);
  });

  it.each([
    [{ "basic/a.hbs": "a" }, "has no templates for this agent"],
    [{ "typescript/basic/a.tmpl": "{{.Name}}" }, "is a Go template"],
    [{ "typescript/basic/a.hbs": "{{nmae}}" }, /Cannot render .*a\.hbs: "nmae" not defined/],
    [{ "typescript/basic/a.hbs": "{{#if name}}" }, /Cannot render .*a\.hbs: Parse error on line 1/],
  ])("refuses %j", (files, message) => expect(using(files)).rejects.toThrow(message));
});
