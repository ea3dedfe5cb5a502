import { copyFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { beforeAll, expect, it } from "vitest";
import { http, ROOT, tempFolder } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { callThenTell, mockVendor, systemIn } from "../support/vendor.js";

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

it("runs the example suite in parallel, and leaves no mesh behind", async () => {
  const cli = await withoutNode({}, { TMPDIR: tempFolder() });
  const { all } = await cli.run("test", join(ROOT, "examples/suite"), "--mock-llm");
  expect(all).toMatch(/4 at a time.*6 passed/s);
  expect(all).not.toMatch(/leak/i);
  expect([readdirSync(cli.env.TMPDIR), readdirSync(cli.home)]).toEqual([[], ["tests"]]);
  const { stdout: processes } = await execa("ps", ["axeww", "-o", "args"]);
  expect(processes).not.toContain(cli.env.TMPDIR);
}, 300_000);
