import { copyFileSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { beforeAll, expect, it } from "vitest";
import { http, ROOT, tempFolder } from "../support/basics.js";
import { agentFile, BIN, says, workspace } from "../support/cli.js";
import { callThenTell, mockVendor, systemIn } from "../support/vendor.js";
import { expectSameAsTsx, PROJECTS } from "./typescript/compare.js";

beforeAll(() => execa(process.execPath, ["scripts/build-binary.js"], { cwd: ROOT }), 300_000);

/** A workspace for a copy of the executable, away from the checkout, with nothing on PATH. */
async function withoutNode(files, env = {}) {
  const bin = join(tempFolder(), "mesh ctl ü");
  copyFileSync(join(ROOT, "dist-bin/meshctl"), bin);
  return workspace(files, { bin, env: { PATH: tempFolder(), MCP_MESH_HTTP_PORT: "0", ...env } });
}

it("scaffolds, starts on TLS, calls, traces, asks a model and serves the dashboard, with no Node", async () => {
  const tell = callThenTell(["greet", { name: "Ada" }]);
  const vendor = await mockVendor(tell);
  const cli = await withoutNode(
    {
      "model.ts": `${agentFile("model")}agent.addLlmProvider({ model: "openai/gpt-4o" });`,
      "host.ts": `${agentFile("host")}
        enum Tone { Warm = "warm" }
        await Promise.resolve();
        agent.addLlmTool({
          name: "welcome",
          provider: { capability: "llm" },
          filterMode: "*",
          systemPrompt: "file://host.jinja2",
          execute: (_args: object, { llm }) => llm("Go", { context: { tone: Tone.Warm } }),
        });`,
      "host.jinja2": "Be {{ tone | upper }}.{% for tool in tools %} Use {{ tool }}.{% endfor %}",
    },
    { OPENAI_API_KEY: "sk-test", OPENAI_BASE_URL: vendor.url },
  );
  await cli.run("scaffold", "basic", "--name", "hello");
  const { stderr } = await cli.run(
    "start",
    "hello",
    "model.ts",
    "host.ts",
    "-d",
    "--tls-auto",
    "--ui",
    "--ui-port",
    "0",
  );
  expect((await cli.json("status", "hello")).endpoint).toMatch(/^https:/);

  const called = await cli.run("call", "welcome", "--trace");
  expect(called.stdout).toContain("Got Hello, Ada!");
  expect(systemIn(vendor.asked[0])).toMatch(/^Be WARM\..* Use greet\./);
  const [, id] = /Trace ID: (\w+)/.exec(called.stderr);
  await expect.poll(async () => (await cli.json("trace", id)).Agents.sort()).toEqual(["hello", "host", "model"]);

  const [, origin, token] = /(http:\/\/127\.0\.0\.1:\d+)\/#token=(\w+)/.exec(stderr);
  expect((await http(origin)).text).toContain("app.js");
  const headers = { authorization: `Bearer ${token}` };
  const { json } = await http(`${origin}/api/call?agent=hello&tool=greet`, { body: { name: "Bo" }, headers });
  expect(json.result.content[0].text).toBe("Hello, Bo!");
  expect((await cli.run("man", "registry", "--raw")).stdout).toContain("meshctl registry run");
});

it("runs an agent with a project's packages, a forked child and true stack traces", async () => {
  const cli = await withoutNode({
    "node_modules/old/index.js": "module.exports = { answer: 42 };",
    "child.mjs": "process.send(process.argv[2], () => process.disconnect());",
    "parent.ts": `import { fork } from "node:child_process";
      import { once } from "node:events";
      import old from "old";
      ${agentFile("parent", '{ name: "ask", execute: async () => (await once(fork("child.mjs", [String(old.answer)]), "message"))[0] }')}`,
    "broken.ts": "type T = 1;\nthrow new Error('on purpose');",
  });
  await cli.run("start", "parent.ts", "-d");
  expect(await cli.call("ask")).toBe("42");
  expect(await cli.fail("start", "broken.ts", "-d")).toContain("broken.ts:2:7");
});

it.each([
  "paths in CommonJS",
  "workspace packages in ES modules",
  "JSON in ES modules",
  "experimental decorators",
  "lines of a stack trace",
  "packages from CommonJS",
  "named imports from .cts",
  "a .cts entry that requires modules",
  "fork in CommonJS",
  "a worker thread",
])("answers as tsx does on the same Node, and so does the npm package there: %s", (name) => {
  const node = nodeOfExecutable();
  return expectSameAsTsx(PROJECTS[name], node, [join(ROOT, "dist-bin/meshctl")], [node, BIN]);
});

/** Where the build fetched it to. */
function nodeOfExecutable() {
  const cache = join(ROOT, "node_modules/.cache");
  const paths = readdirSync(cache).map((name) => join(cache, name, `node_modules/node-linux-${process.arch}/bin/node`));
  return paths.sort().findLast(existsSync);
}

/** An addon with no exports, which registers as one that was compiled against the headers of the tests' Node. */
const ADDON = `
  struct node_module { int version; unsigned flags; void *handle; const char *file; void (*start)(); void *rest[4]; };
  void node_module_register(void *);
  static void start() {}
  static struct node_module addon = { ${process.versions.modules}, 0, 0, "addon.c", start };
  __attribute__((constructor)) static void enter() { node_module_register(&addon); }`;

it.skipIf(process.version.startsWith("v24."))(
  "explains an addon for another Node, and then uses that Node",
  async () => {
    const cli = await withoutNode({
      "addon.c": ADDON,
      "native.ts": `require("./addon.node");\n${says("native", "process.version")}`,
      "script.ts": 'require("./addon.node"); console.log(process.version); process.exitCode = 3;',
    });
    await execa("cc", ["-shared", "-fPIC", "-o", "addon.node", "addon.c"], { cwd: cli.cwd });
    expect(await cli.fail("start", "native.ts", "-d")).toMatch(
      /addon.node was built for another version of Node, and the meshctl executable has its own Node v24.*MCP_MESH_NODE/s,
    );
    expect(await cli.fail("start", "native.ts", "-d", "--env", "MCP_MESH_NODE=node")).toContain("no such program");

    await cli.run("start", "native.ts", "-d", "--env", `MCP_MESH_NODE=${process.execPath}`);
    expect(await cli.call("native")).toBe(process.version);
    const { stdout, exitCode } = await cli.spawn(["run", "script.ts"], { env: { MCP_MESH_NODE: process.execPath } });
    expect([stdout, exitCode]).toEqual([process.version, 3]);
  },
);

it("runs the example suite in parallel, and leaves no mesh behind", async () => {
  const cli = await withoutNode({}, { TMPDIR: tempFolder() });
  const { all } = await cli.run("test", join(ROOT, "examples/suite"), "--mock-llm");
  expect(all).toMatch(/4 at a time.*6 passed/s);
  expect(all).not.toMatch(/leak/i);
  expect([readdirSync(cli.env.TMPDIR), readdirSync(cli.home)]).toEqual([[], ["tests"]]);
  const { stdout: processes } = await execa("ps", ["axeww", "-o", "args"]);
  expect(processes).not.toContain(cli.env.TMPDIR);
}, 300_000);
