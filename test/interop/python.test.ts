// One mesh of MCP Mesh's Python agents and ours, whose sources are in python/agents/.
import { readFileSync, symlinkSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, it } from "vitest";
import { freePort, http, ROOT, shareAmongTests } from "../support/basics.js";
import { agentFile } from "../support/cli.js";
import { callCapability, PATIENT, pythonAgent, pythonWorkspace } from "../support/python.js";
import { startRedis } from "../support/servers.js";
import { query } from "../support/traces.js";
import { callThenTell, failure, mockVendor, systemIn, toolsIn } from "../support/vendor.js";

const VALUES = [null, false, true, 0, -1.5, "", " ", "héllo\r\n🐍", [], {}, [0], [[]], [null], ["a", "b"], { a: null }];

let cli: Awaited<ReturnType<typeof pythonWorkspace>>;
let vendor: Awaited<ReturnType<typeof mockVendor>>;
const call = (capability, args = {}, headers = {}) => callCapability(cli, capability, args, headers);
const fromOurs = (to, args = {}, headers = {}) => call("ts_relay", { to, args }, headers);
const fromPython = (to, args = {}, headers = {}) => call("py_relay", { to, args }, headers);

shareAmongTests(async () => {
  vendor = await mockVendor();
  const env = {
    ...(await startRedis()).env,
    // Not "default", which Python puts into some selectors by itself.
    MCP_MESH_NAMESPACE: "zoo",
    MCP_MESH_PROPAGATE_HEADERS: "x-tenant,x-audit-*",
    // Python's calls would wait 20 s after its start for the dependencies that are meant to have no provider.
    MCP_MESH_SETTLE_TIMEOUT: "0",
    OPENAI_BASE_URL: `${vendor.url}/v1`,
    OPENAI_API_KEY: "sk-test",
    PY_A2A_PORT: `${await freePort()}`,
    PY_API_PORT: `${await freePort()}`,
    TS_A2A_URL: `http://127.0.0.1:${await freePort()}/agents/whisper`,
  };
  cli = await pythonWorkspace({}, { env });
  await cli.run("start", join(import.meta.dirname, "python/agents/mesh.yaml"), "-d", ...PATIENT);
});

describe("calls", () => {
  it.each(VALUES.map((value) => [value]))("carry %j both ways", async (value) => {
    expect(await fromOurs("py_echo", { value })).toEqual({ value });
    expect(await fromPython("ts_echo", { value })).toEqual({ value });
  });

  it("keep the type that a Python tool declares", async () => {
    for (const value of ["", "42", "null", '{"a": 1}']) {
      expect(await fromOurs("py_text", { value })).toEqual({ value });
    }
    for (const value of [[], ["a"], ["1", "2"]]) {
      expect(await fromOurs("py_list", { value })).toEqual({ value });
    }
    expect((await fromOurs("py_forecast", { city: "Oslo" })).value).toEqual({
      city: "Oslo",
      celsius: 21.5,
      warnings: [],
    });
  });

  it("give Python a string that reads as JSON as that JSON, as its own agents' calls do", async () => {
    expect(await fromPython("ts_echo", { value: "42" })).toEqual({ value: 42 });
  });

  it("carry a megabyte both ways", async () => {
    const value = "é".repeat(500_000);
    expect((await fromOurs("py_text", { value })).value === value).toBe(true);
    expect((await fromPython("ts_echo", { value })).value === value).toBe(true);
  });

  it("carry errors both ways", async () => {
    expect((await fromOurs("py_fail")).error).toMatch(/^ToolError: .*the snake is asleep/);
    expect((await fromOurs("py_forecast", { city: 7 })).error).toMatch(/^ToolError: .*city.*valid string/s);
    expect((await fromPython("ts_fail")).error).toContain("the types do not add up");
  });

  it("pass on the listed headers and no others, through both languages", async () => {
    const listed = { "x-tenant": "acme", "x-audit-user": "ada" };
    const headers = { ...listed, "x-secret": "no" };
    const atPython = await fromPython("ts_relay", { to: "py_headers", args: {} }, headers);
    const atOurs = await fromOurs("py_relay", { to: "ts_headers", args: {} }, headers);
    for (const { value } of [atPython, atOurs]) {
      expect(value.value).toMatchObject(listed);
      expect(value.value).not.toHaveProperty("x-secret");
    }
  });

  // Each provider holds its second chunk back until the consumer has had the first.
  it.each(["ts_read_stream", "py_read_stream"])("stream to %s chunk by chunk", async (reader) => {
    expect(await call(reader)).toEqual(["one ", "2"]);
  });
});

describe("wiring", () => {
  const [PYTHON, TYPESCRIPT] = ["from Python", "from TypeScript"];

  it("selects by tags and versions across languages", async () => {
    expect(await call("ts_choices")).toEqual([PYTHON, TYPESCRIPT, PYTHON, null]);
    expect(await call("py_choices")).toEqual([PYTHON, TYPESCRIPT, TYPESCRIPT, null]);
  });

  it("rewires a Python consumer as our provider comes and goes", async () => {
    const tool = '{ name: "hi", capability: "greeting", tags: ["newcomer"], execute: () => "new" }';
    cli.write({ "newcomer.ts": agentFile("newcomer", tool) });
    await expect(call("py_needy")).rejects.toThrow("dependency_unavailable");
    await cli.run("start", "newcomer.ts", "-d");
    await expect.poll(() => call("py_choices")).toEqual([PYTHON, "new", TYPESCRIPT, "new"]);
    expect(await call("py_needy")).toBe("new");
    await cli.run("stop", "newcomer");
    await expect.poll(() => call("py_choices")).toEqual([PYTHON, TYPESCRIPT, TYPESCRIPT, null]);
  });

  it("rewires our consumer as a Python provider comes and goes", async () => {
    const tool = `@app.tool()\n@mesh.tool(capability="greeting", tags=["python"], version="2.2.0")\ndef hi() -> str:\n    return "new"\n`;
    cli.write({ "casual.py": pythonAgent("casual", tool) });
    await cli.run("start", "casual.py", "-d", ...PATIENT);
    await expect.poll(() => call("ts_choices")).toEqual([PYTHON, TYPESCRIPT, "new", "new"]);
    await cli.run("stop", "casual");
    expect(await call("ts_choices")).toEqual([PYTHON, TYPESCRIPT, PYTHON, null]);
  });
});

describe("a trace", () => {
  /** Each tool's span as "agent tool", from the root down. */
  async function pathOf(id) {
    const { spans = [] } = await query(cli.url, id);
    const path = [];
    for (let span = spans.find(({ parent_span }) => !parent_span); span; ) {
      if (span.kind === "tool") {
        path.push(`${span.agent_name} ${span.operation}`);
      }
      span = spans.find(({ parent_span }) => parent_span === span.span_id);
    }
    return path;
  }
  async function traced(tool, args) {
    const { stderr } = await cli.run("call", tool, JSON.stringify(args), "--trace");
    return /Trace ID: (\w+)/.exec(stderr)[1];
  }

  it("runs through both languages, by way of Redis", async () => {
    const id = await traced("ts_relay", { to: "py_relay", args: { to: "ts_echo", args: { value: 1 } } });
    await expect.poll(() => pathOf(id)).toEqual(["ts-consumer ts_relay", "py-consumer relay", "ts-provider ts_echo"]);
    expect((await cli.run("trace", id)).stdout).toMatch(/succeeded.*across 3 agents/);
  });

  it("begins in Python, and shows a Python tool's error", async () => {
    const id = await traced("py_relay", { to: "ts_relay", args: { to: "py_fail", args: {} } });
    await expect.poll(() => pathOf(id)).toEqual(["py-consumer relay", "ts-consumer ts_relay", "py-provider fail"]);
    expect((await cli.run("trace", id)).stdout).toMatch(/fail +py-provider .*✗ the snake is asleep/);
  });
});

describe.each([
  ["our consumer and Python's provider", "ts", "gpt-4o"],
  ["Python's consumer and our provider", "py", "gpt-4o-mini"],
])("%s of a model", (_title, side, model) => {
  it("call the tools of both languages", async () => {
    vendor.answer = callThenTell(["forecast", { city: "Oslo" }], ["ts_echo", { value: "pong" }]);
    const result = await call(`${side}_ask`, { question: "Is it warm?" });
    expect(result.answer ?? result).toMatch(/^Got \{"city": ?"Oslo", ?"celsius": ?21.5.* and "?pong"?$/);
    const asked = vendor.asked.at(-1);
    expect([asked.model, toolsIn(asked)]).toEqual([model, ["forecast", "ts_echo"]]);
    expect(systemIn(asked)).toContain("Be brief.");
  });

  it("give a typed answer", async () => {
    vendor.answer = () => '{"city": "Oslo", "go": false}';
    expect(await call(`${side}_judge`, { question: "Shall I go?" })).toEqual({ city: "Oslo", go: false });
    expect(vendor.sent.at(-1).body.response_format.json_schema.schema.required).toEqual(["city", "go"]);
  });

  it("stream", async () => {
    vendor.answer = () => "Once upon it";
    expect(await call(`${side}_tell`, { question: "A story" })).toBe("[Once][ upo][n it]");
  });

  it("report the vendor's refusal", async () => {
    vendor.answer = () => failure(400, undefined, "that prompt is too long");
    await expect(call(`${side}_ask`, { question: "?" })).rejects.toThrow("that prompt is too long");
  });
});

describe("A2A", () => {
  it("takes our consumer to a Python skill, which calls back into the mesh", async () => {
    expect(await call("ts_a2a", { text: "hello" })).toMatchObject({ state: "completed", artifactText: "HELLO" });
    expect(await call("ts_a2a", { text: "fail" })).toMatchObject({ state: "failed", statusText: "too loud" });
  });

  it("takes a Python consumer to our skill, with its token", async () => {
    expect(await call("py_a2a", { text: "HELLO" })).toEqual({ state: "completed", text: "hello" });
    expect((await call("py_a2a", { text: "fail" })).state).toBe("failed");
  });

  it("lists both skills", async () => {
    const { surfaces } = (await http(`${cli.url}/a2a/agents`)).json;
    expect(surfaces.map(({ skill_id }) => skill_id).sort()).toEqual(["shout", "whisper"]);
  });
});

it("starts a Python web app, which makes up its own id, and wires its routes", async () => {
  expect(await cli.healthy()).toContainEqual(expect.objectContaining({ id: expect.stringMatching(/^web-api-/) }));
  const url = `http://127.0.0.1:${cli.env.PY_API_PORT}/echo?value=hi`;
  await expect.poll(async () => (await http(url)).json).toEqual({ echoed: "hi" });
});

describe("commands", () => {
  it("list and call Python's tools", async () => {
    expect((await cli.run("list")).stdout).toMatch(/py-provider-\w+ +Python +Agent +healthy/);
    expect(await cli.call("py_text", { value: "direct" })).toBe("direct");
    expect(await cli.call("py_text", { value: "relayed" }, "--use-proxy")).toBe("relayed");
  });

  it("type a Python provider's arguments and result", async () => {
    const paths = { meshctl: [join(ROOT, "dist/types/index.d.ts")] };
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      module: "nodenext",
      types: ["node"],
      paths,
    };
    cli.write({
      "typed/package.json": '{ "type": "module" }',
      "typed/tsconfig.json": JSON.stringify({ compilerOptions }),
      "typed/planner.ts": `import { mesh } from "meshctl";
        mesh({ name: "planner" }).addTool({
          name: "plan",
          dependencies: [{ capability: "py_forecast", required: true }, { capability: "py_text", required: true }],
          async execute(_args, forecast, text) {
            const { celsius, warnings } = await forecast({ city: "Oslo", unit: "f" });
            // @ts-expect-error not one of the units
            await forecast({ city: "Oslo", unit: "k" });
            // @ts-expect-error the result is a string
            (await text({ value: "a" })).toFixed();
            // @ts-expect-error the result's fields are typed
            celsius.trim();
            return [celsius.toFixed(), warnings[0].trim(), (await text({ value: "a" })).trim()];
          },
        });`,
    });
    const cwd = join(cli.cwd, "typed");
    symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
    await cli.run("types", "--output", "typed/mesh.d.ts");
    expect((await execa(join(ROOT, "node_modules/.bin/tsc"), { cwd, all: true, reject: false })).all).toBe("");
    expect(readFileSync(join(cwd, "mesh.d.ts"), "utf8")).not.toMatch(/__mesh_|\bllm\?:|\bback\?:/);
  });
});

it("no Python agent tried to reach anything else", async () => {
  for (const name of ["py-provider", "py-consumer", "skill", "web"]) {
    const log = (await cli.run("logs", name, "--tail", "100000")).stdout;
    // With tracing, it looks up this machine's name, and does without the answer.
    expect(
      log.match(/(?<=loopback_only: refused ).*/g)?.filter((what) => what !== `the host ${hostname()}`) ?? [],
    ).toEqual([]);
  }
});
