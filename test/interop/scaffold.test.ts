import { mkdirSync, readdirSync, readFileSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { execa } from "execa";
import { describe, expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { AWKWARD, AWKWARD_NAMES, KINDS } from "../scaffold/support.js";
import { freePort, http, httpServer } from "../support/basics.js";
import { BIN, workspace } from "../support/cli.js";
import { npm } from "../support/install.js";
import { pythonWorkspace } from "../support/python.js";
import { calls, mockVendor, resultsIn, systemIn } from "../support/vendor.js";

/** An agent of each kind, and one with the tools of a config file. */
const NAMES = { basic: "007", llm: "class", "llm-provider": "spring", api: "no", "a2a-consumer": "3d" };
const TOOLS = [
  ...AWKWARD_NAMES.map((capability) => ({ capability, description: AWKWARD })),
  { capability: "needy", dependencies: ["class", "class", "3d"] },
];
const FOLDERS = [...Object.values(NAMES), "many"];

/** Answers each skill with what it was sent, in the dialect that MCP Mesh's runtimes speak. */
function a2aPeer() {
  const skills = [{ id: "import", description: AWKWARD }, { id: AWKWARD }];
  return httpServer((request, response, body) => {
    const send = (json) => response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(json));
    if (request.method === "GET") return send({ name: "peer", authentication: { schemes: ["bearer"] }, skills });
    const { id, params } = JSON.parse(body);
    const parts = [{ type: "text", text: `${request.headers.authorization}: ${params.message.parts[0].text}` }];
    send({ jsonrpc: "2.0", id, result: { id: params.id, status: { state: "completed" }, artifacts: [{ parts }] } });
  });
}

/** Generates them all, with names and texts that are hard to get right. */
async function generate(lang, open = workspace) {
  const vendor = await mockVendor((request) => {
    const [greeting] = resultsIn(request);
    const answer = `${greeting} ${systemIn(request)?.match(/audience: \w+/)}`;
    return greeting ? JSON.stringify({ answer, confidence: 1 }) : calls(["greet", { name: "Bo" }]);
  });
  const own = {
    llm: ["--vendor", "openai", "--filter", "greet", "--response-format", "json"],
    "llm-provider": ["--vendor", "openai", "--base-url", `${vendor.url}/v1`],
    "a2a-consumer": ["--url", (await a2aPeer()).url, "--allow-private-network"],
  };
  const env = { OPENAI_API_KEY: "sk-test", A2A_BEARER_TOKEN: "secret" };
  const cli = await open({ "many.yaml": JSON.stringify({ name: "many", tools: TOOLS }) }, { env });
  const scaffold = async (...args) => {
    const flags = ["--lang", lang, "--port", `${await freePort()}`, "--description", AWKWARD, "--tags", '"a\\'];
    return (await cli.run("scaffold", ...args, ...flags)).stderr;
  };
  const printed = await Promise.all([
    ...KINDS.map((kind) => scaffold(kind, "--name", NAMES[kind], ...(own[kind] ?? []))),
    scaffold("--config", "many.yaml"),
  ]);
  return { cli, tries: printed.map((text) => text.match(/(meshctl call|curl) .*/)[0]) };
}

/** A PATH that has this meshctl. */
function pathWithMeshctl({ home }) {
  mkdirSync(join(home, "bin"));
  symlinkSync(BIN, join(home, "bin/meshctl"));
  return `${join(home, "bin")}:${process.env.PATH}`;
}

async function startAndCall({ cli, tries }, PATH) {
  await cli.run("start", ...FOLDERS, "-d", "--startup-timeout", "120");
  const agents = await cli.healthy();
  expect(agents.map(({ name }) => name).sort()).toEqual(FOLDERS.toSorted());
  const greeter = agents.find(({ name }) => name === NAMES.basic);
  expect(greeter).toMatchObject({
    endpoint: `http://127.0.0.1:${parse(readFileSync(join(cli.cwd, NAMES.basic, "helm-values.yaml"), "utf8")).agent.http.port}`,
    description: AWKWARD,
    capabilities: expect.arrayContaining([expect.objectContaining({ name: "greet", tags: ['"a\\'] })]),
  });

  // The commands that the scaffolds printed.
  const [basic, llm, provider, api, bridge, many] = tries.map((line) => async () => {
    if (line.startsWith("curl")) return (await http(line.match(/"(.*)"/)[1])).text;
    const options = { env: { ...cli.env, PATH }, extendEnv: false, reject: false, all: true };
    return (await execa("sh", ["-c", line], options)).all;
  });
  await expect.poll(api, { timeout: 60_000 }).toContain("Hello, Ada!");
  expect(await Promise.all([basic(), provider(), bridge(), many()])).toEqual([
    expect.stringContaining("Hello, Ada!"),
    expect.stringContaining("tool_calls"),
    expect.stringContaining("Bearer secret: Hello"),
    expect.stringContaining("class got: Hello"),
  ]);
  await expect.poll(llm, { timeout: 60_000 }).toContain("Hello, Bo!");
  const answer = await cli.call(`${NAMES.llm}:class`, { message: "Hi", ctx: { audience: "pilots" } });
  expect(JSON.parse(answer)).toEqual({ answer: expect.stringMatching(/Hello, Bo!.* audience: pilots/), confidence: 1 });
  const { capabilities } = agents.find(({ name }) => name === "many");
  expect(capabilities.filter(({ description }) => description === AWKWARD)).toHaveLength(AWKWARD_NAMES.length);
  expect(await cli.call("many:needy", { message: "x" })).toBe("needy got: x");
}

describe("every kind", { timeout: 300_000 }, () => {
  it("in TypeScript type-checks, passes its test, starts and answers", async () => {
    const generated = await generate("typescript");
    const { cwd, env } = generated.cli;
    // The web app's packages include all the others'.
    await npm(join(cwd, NAMES.api), "install");
    renameSync(join(cwd, NAMES.api, "node_modules"), join(cwd, "node_modules"));
    expect(readdirSync(join(cwd, "node_modules"))).not.toContain("meshctl");

    const PATH = pathWithMeshctl(generated.cli);
    const check = (folder) =>
      execa("sh", ["-c", "npm run check && npm test"], {
        cwd: join(cwd, folder),
        env: { HOME: env.HOME, PATH, npm_config_update_notifier: "false" },
        extendEnv: false,
      });
    for (const { stdout } of await Promise.all(FOLDERS.map(check))) expect(stdout).toMatch(/pass [1-9]/);
    await startAndCall(generated, PATH);
  });

  it("in Python starts and answers", async () => {
    const generated = await generate("python", pythonWorkspace);
    await startAndCall(generated, pathWithMeshctl(generated.cli));
  });

  it("in Java parses, with its texts as they were given", async () => {
    const { cwd } = (await generate("java")).cli;
    const files = readdirSync(cwd, { recursive: true });
    const sources = files.filter((file) => /\.(java|xml)$/.test(file));
    expect(sources).toHaveLength(2 * FOLDERS.length);
    expect(sources).toContain("spring/src/main/java/com/example/spring/AgentSpringApplication.java");
    const { stdout } = await execa("java", [join(import.meta.dirname, "java/Parse.java"), ...sources], { cwd });
    const holders = stdout
      .split("\n")
      .filter((line) => line.endsWith(` ${Buffer.from(AWKWARD).toString("base64")}`))
      .map((line) => line.split("/")[0]);
    // A web app has no place for a description.
    expect(new Set(holders)).toEqual(new Set(FOLDERS.filter((name) => name !== NAMES.api)));
    for (const name of FOLDERS) {
      const settings = parse(readFileSync(join(cwd, name, "src/main/resources/application.yml"), "utf8"));
      expect(settings.spring.application.name).toBe(name);
    }
  });
});

describe("the wizard", () => {
  const [DOWN, ENTER, CLEAR] = ["\x1b[B", "\r", "\x15"];

  /** Runs the command on a terminal. Each step waits for a text, and then types. */
  async function converse(cli, args, steps) {
    const command = `stty cols 120 rows 40; "$MESHCTL" scaffold ${args}`;
    const env = { ...cli.env, MESHCTL: BIN, TERM: "xterm" };
    const child = execa("script", ["-qec", command, "/dev/null"], {
      cwd: cli.cwd,
      env,
      extendEnv: false,
      reject: false,
    });
    onTestFinished(() => void child.kill());
    let screen = "";
    child.stdout.on("data", (chunk) => {
      screen += chunk;
    });
    for (const [awaited, keys] of steps) {
      await expect.poll(() => stripVTControlCharacters(screen)).toContain(awaited);
      child.stdin.write(keys);
    }
    return child;
  }

  it("asks what the flags leave open, and asks again after a bad answer", async () => {
    const cli = await workspace({ "taken/a": "" });
    const { exitCode } = await converse(cli, "--port 9100", [
      ["What kind", DOWN + ENTER],
      ["which language", DOWN + ENTER],
      ["Which vendor", DOWN + ENTER],
      ["How should", DOWN + ENTER],
      ["Its name", `My Bot${ENTER}`],
      ["must be lowercase", `${CLEAR}taken${ENTER}`],
      ["exists already", `${CLEAR}analyst${ENTER}`],
      ["What does it do", `Reads "reports"${ENTER}`],
    ]);
    expect(exitCode).toBe(0);
    expect(readFileSync(join(cli.cwd, "analyst/main.py"), "utf8")).toMatch(
      /class Answer.*\+openai.*description="Reads \\"reports\\"",\s+http_port=9100/s,
    );
  });

  it("takes defaults, stops at Ctrl-C, and keeps quiet under --no-interactive", async () => {
    const cli = await workspace();
    const outcomes = await Promise.all([
      converse(cli, "a2a-consumer -l java", [
        ["agent's URL", ENTER],
        ["Its name", ENTER],
        ["What does", ENTER],
      ]),
      converse(cli, "a2a-consumer -l ts --description d", [
        ["agent's URL", (await a2aPeer()).url + ENTER],
        ["private network", "y"],
        ["Its name", `near${ENTER}`],
      ]),
      converse(cli, "", [["What kind", "\x03"]]),
      converse(cli, "--no-interactive", []),
    ]);
    expect(outcomes).toMatchObject([
      { exitCode: 0, stdout: expect.stringContaining("No card was read") },
      { exitCode: 0, stdout: expect.stringContaining("meshctl call near:import") },
      { exitCode: 1, stdout: expect.stringContaining("Nothing was written") },
      { exitCode: 1, stdout: expect.stringContaining("needs a name") },
    ]);
    expect(readdirSync(cli.cwd)).toEqual(["my-agent", "near"]);
  });
});
