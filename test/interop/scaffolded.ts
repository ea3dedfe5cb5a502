// A mesh with a scaffolded agent of every kind, in any language.
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect } from "vitest";
import { parse } from "yaml";
import { AWKWARD, AWKWARD_NAMES, KINDS } from "../scaffold/support.js";
import { freePort, http, httpServer } from "../support/basics.js";
import { BIN, workspace } from "../support/cli.js";
import { calls, mockVendor, resultsIn, systemIn } from "../support/vendor.js";

/** An agent of each kind, and one with the tools of a config file. */
export const NAMES = { basic: "007", llm: "class", "llm-provider": "spring", api: "no", "a2a-consumer": "3d" };
const TOOLS = [
  ...AWKWARD_NAMES.map((capability) => ({ capability, description: AWKWARD })),
  { capability: "needy", dependencies: ["class", "class", "3d"] },
];
export const FOLDERS = [...Object.values(NAMES), "many"];

/** Answers each skill with what it was sent, in the dialect that MCP Mesh's runtimes speak. */
export function a2aPeer() {
  const skills = [{ id: "import", description: AWKWARD }, { id: AWKWARD }];
  return httpServer((request, response, body) => {
    const send = (json) => response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(json));
    if (request.method === "GET") {
      return send({ name: "peer", authentication: { schemes: ["bearer"] }, skills });
    }
    const { id, params } = JSON.parse(body);
    const parts = [{ type: "text", text: `${request.headers.authorization}: ${params.message.parts[0].text}` }];
    const artifacts = [
      { parts },
      {
        parts: [
          { type: "data", data: [1] },
          { type: "text", text: "more" },
        ],
      },
    ];
    send({ jsonrpc: "2.0", id, result: { id: params.id, status: { state: "completed" }, artifacts } });
  });
}

/** Generates them all, with names and texts that are hard to get right. */
export async function generate(lang, open = workspace) {
  const vendor = await mockVendor((request) => {
    const [greeting] = resultsIn(request);
    const answer = `${greeting} ${systemIn(request)?.match(/audience: \w+/)}`;
    return greeting ? JSON.stringify({ answer, confidence: 1 }) : calls(["greet", { name: "Bo" }]);
  });
  const own = {
    llm: ["--vendor", "openai", "--filter", "greet", "--response-format", "json"],
    "llm-provider": ["--vendor", "openai", "--base-url", vendor.url],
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
  return { cli, vendor, tries: printed.map((text) => text.match(/(meshctl call|curl) .*/)[0]) };
}

/** A PATH that has this meshctl. */
export function pathWithMeshctl({ home }) {
  mkdirSync(join(home, "bin"));
  symlinkSync(BIN, join(home, "bin/meshctl"));
  return `${join(home, "bin")}:${process.env.PATH}`;
}

export async function startAndCall({ cli, vendor, tries }, PATH, paths = FOLDERS) {
  await cli.run("start", ...paths, "-d", "--startup-timeout", "120");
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
    if (line.startsWith("curl")) {
      return (await http(line.match(/"(.*)"/)[1])).text;
    }
    const options = { env: { ...cli.env, PATH }, extendEnv: false, reject: false, all: true };
    return (await execa("sh", ["-c", line], options)).all;
  });
  await expect.poll(api, { timeout: 60_000 }).toContain("Hello, Ada!");
  expect(await Promise.all([basic(), provider(), bridge(), many()])).toEqual([
    expect.stringContaining("Hello, Ada!"),
    expect.stringContaining("tool_calls"),
    expect.stringMatching(/Bearer secret: Hello\\+n\[1]\\+nmore/),
    expect.stringContaining("class got: Hello"),
  ]);
  await expect.poll(llm, { timeout: 60_000 }).toContain("Hello, Bo!");
  const answer = await cli.call(`${NAMES.llm}:class`, { message: "Hi", ctx: { audience: "pilots" } });
  expect(JSON.parse(answer)).toEqual({ answer: expect.stringMatching(/Hello, Bo!.* audience: pilots/), confidence: 1 });
  // Python's runtime turns to the Responses API when there are tools.
  expect(vendor.sent.filter(({ path }) => !/^\/v1\/(chat\/completions|responses)$/.test(path))).toEqual([]);
  const { capabilities } = agents.find(({ name }) => name === "many");
  expect(capabilities.filter(({ description }) => description === AWKWARD)).toHaveLength(AWKWARD_NAMES.length);
  expect(await cli.call("many:needy", { message: "x" })).toBe("needy got: x");
}
