import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { parseArguments, parseHeaders } from "../../src/call/arguments.js";
import { readSettings } from "../../src/cli/settings.js";
import { writeJson } from "../../src/protocol/exact-json.js";
import { compileInline, loadPrompt } from "../../src/runtime/llm/prompts/prompt.js";
import { readConfig } from "../../src/scaffold/config.js";
import { parseServerFlag } from "../../src/stack/command.js";
import { readStack } from "../../src/stack/read.js";
import { OPERATORS } from "../../src/suite/expressions/operators.js";
import { java } from "../../src/supervisor/languages/java.js";
import { python } from "../../src/supervisor/languages/python.js";
import { typescript } from "../../src/supervisor/languages/typescript.js";
import { LineSplitter } from "../../src/supervisor/lines.js";
import { readLog } from "../../src/supervisor/log-reader.js";
import { checkUrl, readCommonConfig } from "../../src/system/env.js";
import { parseEnvFile } from "../../src/system/env-file.js";
import { decodeText } from "../../src/system/text-file.js";
import { createAuthority } from "../../src/tls/authority.js";
import { checkEntity, summarise } from "../../src/tls/entities.js";
import { eraseTypes } from "../../src/typescript/erase.js";
import { tempFolder, writeFiles } from "../support/basics.js";
import {
  anyText,
  damagedBody,
  damagedJson,
  damagedText,
  forAll,
  forAllAsync,
  INHERITED,
  readOrRefuse,
  withoutHanging,
} from "./inputs.js";

// The build supplies these, and reading a scaffold's configuration needs neither.
vi.mock("meshctl:declarations", () => ({ modules: "" }));
vi.mock("meshctl:folder/templates", () => ({ default: {} }));

/** Gives a function that saves a text under this name, again and again, and returns its path. */
function scratch(name, beside = {}) {
  const folder = tempFolder(beside);
  return (content) => {
    writeFiles(folder, { [name]: content });
    return join(folder, name);
  };
}

it("decodes any bytes or refuses them, and any text in each encoding", () => {
  forAll(fc.uint8Array(), (bytes) => readOrRefuse(() => decodeText(Buffer.from(bytes), "f")));
  forAll(fc.string({ unit: "grapheme" }), (tail) => {
    const text = `a${tail}`;
    const wide = Buffer.from(`\ufeff${text}`, "utf16le");
    for (const bytes of [Buffer.from(text), wide, Buffer.from(wide).swap16()]) {
      expect(decodeText(bytes, "f")).toBe(text);
    }
  });
});

describe("arguments", () => {
  it("reach the tool as they were written, or are refused", () => {
    forAll(damagedBody({ city: "Porto", n: 1234567890123456, list: [1.5, null, { a: '"\\' }] }), (text) => {
      const args = readOrRefuse(() => parseArguments(text, "f"));
      if (args && text.trim()) {
        expect(JSON.parse(writeJson(args), noMinusZero)).toEqual(JSON.parse(text.trim(), noMinusZero));
      }
    });
  });
  const noMinusZero = (_key, value) => (value === 0 ? 0 : value);

  it("may hold a long text", () => {
    const text = 'a"'.repeat(6_000_000);
    expect(parseArguments(JSON.stringify({ text }), "f").text).toHaveLength(text.length);
  });

  it.each([
    [`{"a": ${"[".repeat(10_000)}${"]".repeat(10_000)}}`, "f cannot be sent: the JSON nests deeper than"],
    ["{“a”: 1}", "f must be JSON"],
  ])("are refused if they cannot be sent (%#)", (text, message) => {
    expect(() => parseArguments(text, "f")).toThrow(message);
  });
});

describe("an env file", () => {
  it("is read or refused, however it is damaged", () => {
    forAll(damagedText(`# note\nexport A=1\nB = "x\\"y\nz" # why\nC='$d'\nE=\`f\`\n`), (text) => {
      for (const value of Object.values(readOrRefuse(() => parseEnvFile(text, "f")) ?? {})) {
        expect(value).toBeTypeOf("string");
      }
    });
  });

  it("keeps any line in double quotes", () => {
    forAll(fc.string({ unit: fc.constantFrom(...`"'\`#= $a\u2028`) }), (text) => {
      expect(parseEnvFile(`A="${text.replaceAll('"', '\\"')}"\nB=2`, "f")).toEqual({ A: text, B: "2" });
    });
  });

  it("takes any name", () => {
    const read = parseEnvFile(INHERITED.map((name) => `${name}=1\n`).join(""), "f");
    expect(Object.entries(read)).toEqual(INHERITED.map((name) => [name, "1"]));
  });
});

it("reads damaged flags and variables, or refuses them", () => {
  forAll(damagedText("X-Key: a b", "https://[::1]:8000/mesh/", `A=1 npx -y "@a/b@1" '$x' $HOME ~/c`), (text) => {
    readOrRefuse(() => parseHeaders([text]));
    readOrRefuse(() => parseServerFlag(text, { HOME: "/h" }, {}));
    readOrRefuse(() => readCommonConfig({ MCP_MESH_REGISTRY_HOST: text }));
    const url = readOrRefuse(() => checkUrl(text, "f"));
    if (url) {
      expect(URL.canParse(url)).toBe(true);
    }
  });
});

it("reads a damaged settings file or refuses it", () => {
  const save = scratch("cli_config.json");
  const sample = { registry_host: "h", registry_port: 1, log_level: "info", debug_mode: true, startup_timeout: 5 };
  forAll(damagedBody(sample), (text) => {
    const settings = readOrRefuse(() => readSettings({}, { MCP_MESH_HOME: join(save(text), "..") }));
    // A longer wait would overflow a timer, and end at once.
    expect((settings?.startupSeconds ?? 0) * 1000).toBeLessThan(2 ** 31);
  });
});

it("takes null and an empty settings file for nothing set, and names the file for a wrong level", () => {
  const save = scratch("cli_config.json");
  const read = (text) => readSettings({}, { MCP_MESH_HOME: join(save(text), "..") });
  for (const text of ["", '{"startup_timeout": null}']) {
    expect(read(text).startupSeconds).toBe(30);
  }
  expect(read('{"log_level": "DEBUG"}').logLevel).toBe("debug");
  expect(() => read('{"log_level": "loud"}')).toThrow(/cli_config\.json: log_level: expected debug/);
});

describe("a stack file", () => {
  const servers = {
    files: { command: "npx", args: ["-y", "$HOME"], env: { A: "1" }, cwd: ".", tags: ["a"], allow: ["b"] },
    web: { type: "http", url: "http://127.0.0.1:9/mcp", headers: { "X-Key": "k" }, replicas: 2, disabled: false },
  };
  const stack = { env: { A: "1" }, agents: ["a.ts", { path: "b.ts", name: "b", replicas: 2 }], mcpServers: servers };

  it.each(["mesh.yaml", "mcp.json"])("named %s is read or refused, whatever its values are", (name) => {
    const save = scratch(name);
    forAll(damagedBody(stack, { servers }), (text) => readOrRefuse(() => readStack(save(text), {})));
  });

  it.each(["mesh.yaml", "mcp.json"])("named %s takes any key as a name", (name) => {
    const all = (value) => Object.fromEntries(INHERITED.map((key) => [key, value]));
    const { entries } = readStack(
      scratch(name)(JSON.stringify({ mcpServers: all({ command: "x", env: all("1") }) })),
      {},
    );
    expect(entries).toHaveLength(INHERITED.length);
    expect(Object.keys(entries[0].bridge.server.env)).toEqual(INHERITED);
  });

  const laughs = Array.from({ length: 30 }, (_, n) => `x-${n + 1}: &a${n + 1} [*a${n}, *a${n}]\n`).join("");
  it.each([
    ["mesh.yaml", "[".repeat(20_000), /nests/],
    ["mesh.yaml", `agents:\n${"- ".repeat(5000)}a`, /nests/],
    ["mcp.json", `{"a": ${"[".repeat(20_000)}`, /nests/],
    ["mesh.yaml", `x-0: &a0 [a]\n${laughs}`, /alias/],
    ["mesh.yaml", "#".repeat(1_100_000), /is over the limit of 1048576 bytes/],
  ])("named %s is refused past a limit (%#)", (name, text, message) => {
    const refusal = { code: expect.stringMatching(/^INVALID/), message: expect.stringMatching(message) };
    expect(() => readStack(scratch(name)(text), {})).toThrow(expect.objectContaining(refusal));
  });
});

it("reads a damaged scaffold configuration or refuses it", () => {
  const save = scratch("agent.yaml");
  const sample = {
    ...{ agent_type: "basic", name: "a", lang: "python", port: 8080, tags: ["a"], a2a: { offline: true } },
    tools: [{ capability: "b", description: "Does.", dependencies: ["c"] }],
    llm: { provider: "claude", max_iterations: 3, filter: [{ capability: "b" }] },
  };
  expect(readConfig(save(JSON.stringify(sample)))).toMatchObject({ name: "a", port: 8080 });
  forAll(damagedBody(sample), (text) => readOrRefuse(() => readConfig(save(text))));
});

describe("an agent's source", () => {
  const TYPESCRIPT = `import { mesh } from "meshctl";\nnamespace N { export type T = 1 }\nconst a: unknown = mesh({ x: { name: "inner" }, y: "}", name: "planner" });\n`;
  const LANGUAGES = [
    [typescript, "a.ts", TYPESCRIPT, "mesh({"],
    [python, "a.py", `@mesh.agent(version=f("1"), name="planner")\nclass A: pass\n`, "@mesh.agent("],
    [java, "src/main/java/A.java", `@MeshAgent(version = "(1)", name = "planner")\nclass A {}\n`, "@MeshAgent("],
  ].map(([language, file, source, opening]) => ({ language, file, source, opening }));
  const POM = { "pom.xml": "<project/>" };

  it.each(LANGUAGES)("in $file gives its name in any encoding", ({ language, file, source }) => {
    const save = scratch(file, POM);
    for (const bytes of [
      source,
      `\ufeff${source.replaceAll("\n", "\r\n")}`,
      Buffer.from(`\ufeff${source}`, "utf16le"),
    ]) {
      expect(language.outline(save(bytes)).names[0]).toBe("planner");
    }
  });

  it.each(LANGUAGES)("in $file is searched to an end, however it is damaged", ({ language, file, source, opening }) => {
    const save = scratch(file, POM);
    forAll(damagedText(source), (text) => readOrRefuse(() => language.outline(save(text))));
    for (const filler of [" ", "a", '""', "{}", "()", "name ", opening, `${opening}"`]) {
      const path = save(opening + filler.repeat(300_000 / filler.length));
      expect(withoutHanging(() => language.outline(path)).names).not.toContain("planner");
    }
  });

  it("in TypeScript keeps its lines when its types are erased, or is left to the compiler", () => {
    const erase = (text) =>
      eraseTypes({ path: "/a.ts", text, options: {} })?.replace(/\n\/\/# sourceMappingURL=[^\n]*$/, "");
    expect(erase(TYPESCRIPT)).toBeTypeOf("string");
    forAll(damagedText(TYPESCRIPT), (text) => {
      expect((erase(text) ?? text).split("\n")).toHaveLength(text.split("\n").length);
    });
  });
});

it("renders a damaged prompt or refuses it", async () => {
  const prompts = [
    "{{#each list}}{{json this}}{{/each}} {{#eq a 1}}{{default b 'x'}}{{/eq}} {{a.b}}",
    "{% for x in list %}{{ x | upper }}{% endfor %} {# note #} {{ a.b if a else 'x' }}",
  ];
  await forAllAsync(fc.tuple(damagedText(...prompts), damagedJson({ list: ["a"], a: { b: 1 } })), ([text, given]) =>
    compileInline(text, "tool")
      .then((template) => expect(template({ ...Object(given) })).not.toMatch(/native code/))
      .catch((error) => expect(error.name).toBe("MeshError")),
  );
  expect((await compileInline("{{ 1 | abs }}", "tool"))({})).toBe("1");
});

it("refuses an empty prompt file", async () => {
  await expect(loadPrompt(`file://${scratch("a.hbs")("\n")}`, "tool")).rejects.toThrow("of tool is empty");
});

it("reads a damaged CA file or refuses it", () => {
  const { certificate } = createAuthority();
  const flipped = fc
    .tuple(fc.nat(certificate.raw.length - 1), fc.nat(255))
    .map(([at, byte]) => Buffer.from(certificate.raw).fill(byte, at, at + 1));
  const known = [{ name: "other", certificates: [createAuthority().certificate] }];
  forAll(fc.oneof(flipped, damagedText(String(certificate)).map(Buffer.from)), (bytes) => {
    const entity = readOrRefuse(() => checkEntity("partner", bytes, "f", known, []));
    if (entity) {
      expect(summarise(entity).expires).toMatch(/^\d{4}-/);
    }
  });
});

describe("a log", () => {
  it("has the same lines however its bytes arrive", () => {
    forAll(fc.tuple(fc.array(anyText), fc.nat(200)), ([texts, cut]) => {
      const bytes = Buffer.from(`${texts.join("\n")}\n`);
      const lines = [];
      const splitter = new LineSplitter((line) => lines.push(line));
      for (const chunk of [bytes.subarray(0, cut), bytes.subarray(cut)]) {
        splitter.write(chunk);
      }
      expect(lines).toEqual(bytes.toString().split(/\r?\n/).slice(0, -1));
    });
  });

  it("loses no text to damage", async () => {
    const save = scratch("a.log");
    await forAllAsync(damagedText("[2026-01-31T09:00:00.000Z] one\n[2026-01-31T09:00:01.000Z] two\n"), async (text) => {
      const [path, lines] = [save(text), []];
      await readLog(path, { tail: 0 }, ({ text }) => lines.push(text));
      const stored = readFileSync(path, "utf8").split(/\r?\n/);
      expect(lines.join("\n").trimEnd()).toBe(
        stored
          .map((line) => line.replace(/^\[\d{4}-[^\]]+\] /, ""))
          .join("\n")
          .trimEnd(),
      );
    });
  });
});

it.each([
  ["a header", (n) => parseHeaders([`a: a${" ".repeat(n)}b`])],
  ["a URL", (n) => checkUrl(`http://a${"/".repeat(n)}b`, "f")],
  ["an env file", (n) => parseEnvFile(`A=${" ".repeat(n)}b\n${" ".repeat(n)}B="${"\\".repeat(n)}`, "f")],
  ["a command", (n) => parseServerFlag(`a${":".repeat(n)}/ ${'\\"'.repeat(n)}`, {}, {})],
  ["arguments", (n) => parseArguments(`{"a": 0.${"1".repeat(n)}}`, "f")],
  ["a step's output", (n) => OPERATORS.get("==").holds({ text: `${"1".repeat(n)}x` }, "1")],
  ["a CA file", (n) => checkEntity("a", Buffer.from("-----BEGIN A-----".repeat(n / 17) + "A".repeat(n)), "f", [], [])],
])("does not backtrack for long over %s", (_what, read) => {
  withoutHanging(() => readOrRefuse(() => read(400_000)));
});
