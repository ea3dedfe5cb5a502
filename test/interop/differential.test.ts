// Real servers, each used directly and through a bridge and a gateway. A client must see the same, apart from names.

import { mkdirSync, realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { z } from "zod";
import { ROOT, tempFolder } from "../support/basics.js";
import { adopt, testGateway } from "../support/gateway.js";
import { testMesh } from "../support/mesh.js";
import { peers } from "./peers.js";
import installPython, { python } from "./python.js";

beforeAll(installPython, 600_000);

const ANYTHING = z.looseObject({});
const CAPABILITIES = { elicitation: { form: {}, url: {} }, sampling: { tools: {} }, roots: { listChanged: true } };
const GRAPH = {
  entities: [{ name: "a", entityType: "t", observations: ["1.10"] }],
  relations: [{ from: "a", to: "a", relationType: "is" }],
};

/** `args` has the arguments of the tools that need some. They are called first, in this order. */
const SERVERS = {
  everything: () => ({
    server: { command: process.execPath, args: [peers.everythingServer], env: {} },
    args: {
      echo: { message: "1.10" },
      "get-annotated-message": { messageType: "error", includeImage: true },
      "get-structured-content": { location: "Chicago" },
      "get-sum": { a: 1, b: 2 },
      "gzip-file-as-resource": { data: "data:text/plain,hello", outputType: "resourceLink" },
      "trigger-long-running-operation": { duration: 0.1, steps: 2 },
      "trigger-sampling-request": { prompt: "Hi" },
      "trigger-url-elicitation": { url: "https://example.com/", elicitationId: "e" },
    },
    // Their results are the process's own variables, or they start messages at random.
    notCompared: ["get-env", "toggle-simulated-logging", "toggle-subscriber-updates"],
    taskOnly: ["simulate-research-query"],
    promptArgs: { city: "Lisbon", department: "Sales", name: "David", resourceType: "Text", resourceId: "1" },
  }),
  filesystem: (folder) => {
    const [path, moved] = [join(folder, "a.txt"), join(folder, "b.txt")];
    const reading = ["read_file", "read_text_file", "read_media_file", "get_file_info"].map((name) => [name, { path }]);
    const listing = ["list_directory", "list_directory_with_sizes", "directory_tree"].map((name) => [
      name,
      { path: folder },
    ]);
    return {
      server: { command: process.execPath, args: [peers.filesystemServer, folder], env: {} },
      args: {
        write_file: { path, content: "1.10" },
        create_directory: { path: join(folder, "sub") },
        ...Object.fromEntries([...reading, ...listing]),
        read_multiple_files: { paths: [path, "/outside"] },
        search_files: { path: folder, pattern: "*.txt" },
        edit_file: { path, edits: [{ oldText: "1", newText: "2" }] },
        move_file: { source: path, destination: moved },
      },
    };
  },
  memory: (folder) => ({
    server: {
      command: process.execPath,
      args: [peers.memoryServer],
      env: { MEMORY_FILE_PATH: join(folder, "memory.jsonl") },
    },
    args: {
      create_entities: { entities: GRAPH.entities },
      create_relations: { relations: GRAPH.relations },
      add_observations: { observations: [{ entityName: "a", contents: ["more"] }] },
      read_graph: {},
      search_nodes: { query: "a" },
      open_nodes: { names: ["a"] },
      delete_observations: { deletions: [{ entityName: "a", observations: ["more"] }] },
      delete_relations: { relations: GRAPH.relations },
      delete_entities: { entityNames: ["a"] },
    },
  }),
  python: () => ({
    server: { command: python.interpreter, args: [join(import.meta.dirname, "python/sdk_server.py")], env: {} },
    args: { names: { count: 1 }, rows: { count: 2 }, following: { number: 1 } },
    promptArgs: { code: "x" },
  }),
};

/** Uses all that a server lists, and gives each request with all that came of it. Nothing is trimmed by a schema. */
async function transcript(transport, { args, promptArgs = {}, notCompared = [], taskOnly = [] }, folder, prefix = "") {
  const client = new Client({ name: "test", version: "1" }, { capabilities: CAPABILITIES });
  const lines = [];
  let aside = [];
  const ANSWERS = {
    "elicitation/create": { action: "accept", content: { name: "Ada" } },
    "sampling/createMessage": { model: "m", role: "assistant", content: { type: "text", text: "Hello" } },
    "roots/list": { roots: [{ uri: `file://${folder}` }] },
  };
  client.fallbackRequestHandler = async ({ method, params = {} }) => {
    // A server may ask for roots whenever it likes.
    if (method !== "roots/list") {
      aside.push({ method, params });
    }
    return ANSWERS[method];
  };
  client.removeNotificationHandler("notifications/progress");
  client.fallbackNotificationHandler = async ({ method, params }) => {
    // What belongs to no call comes on a stream of its own, and so at no fixed place.
    if (!method.endsWith("list_changed") && !/roots|Subscribe/i.test(String(params?.data))) {
      aside.push({ method, params });
    }
  };
  await client.connect(transport);
  onTestFinished(() => client.close());

  const send = async (method, params, shown = params) => {
    aside = [];
    const outcome = await client
      .request({ method, params }, ANYTHING)
      .catch(({ code, message, data }) => ({ error: { code, message, data } }));
    lines.push({ method, params: shown, outcome, aside });
    return outcome;
  };
  const list = async (method, key) => {
    const entries = (await client.request({ method }, ANYTHING).catch(() => ({})))[key] ?? [];
    const named =
      key === "tools" || key === "prompts"
        ? entries.map((each) => ({ ...each, name: each.name.slice(prefix.length) }))
        : entries;
    const usable = named.filter(({ name }) => !taskOnly.includes(name)).sort((a, b) => a.name.localeCompare(b.name));
    lines.push({ method, entries: usable });
    return usable;
  };
  const sendNamed = (method, name, more) => send(method, { name: prefix + name, ...more }, { name, ...more });

  lines.push({ instructions: client.getInstructions() });
  const tools = (await list("tools/list", "tools"))
    .map(({ name }) => name)
    .filter((name) => !notCompared.includes(name));
  for (const name of [
    ...Object.keys(args).filter((each) => tools.includes(each)),
    ...tools.filter((each) => !args[each]),
  ]) {
    const outcome = await sendNamed("tools/call", name, { arguments: args[name] ?? {}, _meta: { progressToken: "p" } });
    for (const { uri } of (outcome.content ?? []).filter(({ type }) => type === "resource_link")) {
      await send("resources/read", { uri });
    }
    if (args[name]) {
      await sendNamed("tools/call", name, {
        arguments: Object.fromEntries(Object.keys(args[name]).map((key) => [key, null])),
      });
    }
  }
  const resources = await list("resources/list", "resources");
  for (const { uri } of resources) {
    await send("resources/read", { uri });
  }
  for (const { uri } of resources.slice(0, 1)) {
    await send("resources/read", { uri: `${uri}-missing` });
    await send("resources/subscribe", { uri });
  }
  for (const { uriTemplate } of await list("resources/templates/list", "resourceTemplates")) {
    await send("resources/read", { uri: uriTemplate.replace(/\{\w+\}/g, "1") });
    await send("completion/complete", {
      ref: { type: "ref/resource", uri: uriTemplate },
      argument: { name: "resourceId", value: "1" },
    });
  }
  for (const { name, arguments: wanted = [] } of await list("prompts/list", "prompts")) {
    const given = Object.fromEntries(
      wanted.filter((each) => each.name in promptArgs).map((each) => [each.name, promptArgs[each.name]]),
    );
    await sendNamed("prompts/get", name, { arguments: given });
    await sendNamed("prompts/get", name, { arguments: {} });
    for (const argument of wanted.map((each) => ({ name: each.name, value: "" }))) {
      await send(
        "completion/complete",
        { ref: { type: "ref/prompt", name: prefix + name }, argument },
        { name, argument },
      );
    }
  }
  await client.close();
  return JSON.parse(withoutTimes(JSON.stringify(lines)));
}

/** Times of day stand in texts, and in the blobs made of those. */
function withoutTimes(text) {
  const decoded = text.replace(/"blob":"(UmVzb3VyY2Ug[^"]*)"/g, (_, blob) => `"blob":"${atob(blob)}"`);
  return decoded.replace(/\d{1,2}:\d\d:\d\d(\s[AP]M)?/g, "TIME");
}

describe.each(Object.keys(SERVERS))("the %s server", (name) => {
  it("is the same through a bridge and a gateway, over HTTP and over stdio, as it is directly", async () => {
    const folder = realpathSync(tempFolder());
    const setup = SERVERS[name](folder);
    const direct = await transcript(new StdioClientTransport({ ...setup.server, stderr: "ignore" }), setup, folder);
    const succeeded = direct.filter(
      ({ method, outcome }) => method === "tools/call" && outcome.content && !outcome.isError,
    );
    const listed = direct.find(({ method }) => method === "tools/list").entries.map((tool) => tool.name);
    const unused = listed.filter((tool) => !succeeded.some(({ params }) => params.name === tool));
    expect(unused).toEqual(setup.notCompared ?? (name === "python" ? ["fail"] : []));

    const gateways = {
      http: async (mesh) => new StreamableHTTPClientTransport(new URL((await testGateway(mesh)).url)),
      stdio: async (mesh) => {
        const env = { MCP_MESH_REGISTRY_URL: mesh.url, MCP_MESH_HOME: mesh.env.MCP_MESH_HOME };
        return new StdioClientTransport({
          command: process.execPath,
          args: [join(ROOT, "bin/run.js"), "gateway", "--stdio"],
          env,
          stderr: "ignore",
        });
      },
    };
    for (const reach of Object.values(gateways)) {
      rmSync(folder, { recursive: true });
      mkdirSync(folder);
      const mesh = await testMesh();
      await adopt(mesh, setup.server);
      expect(await transcript(await reach(mesh), setup, folder, "old__")).toEqual(direct);
    }
  });
});

it("gives an agent the values that real servers mean", async () => {
  const [mesh, folder] = [await testMesh(), realpathSync(tempFolder({ "version.txt": "1.10" }))];
  await adopt(mesh, SERVERS.python().server);
  await adopt(mesh, SERVERS.filesystem(folder).server, { MCP_MESH_AGENT_NAME: "files" });
  const { callTool } = await mesh.proxy("names");
  expect(await Promise.all([0, 1, 2].map((count) => callTool("names", { count })))).toEqual([[], ["0"], ["0", "1"]]);
  expect(await callTool("rows", { count: 1 })).toEqual([{ name: "0" }]);
  expect([await callTool("postcode"), await callTool("nothing")]).toEqual(["90210", null]);
  expect(await callTool("following", { number: 1_234_567_890_123_456_789n })).toBe(1_234_567_890_123_456_790n);

  const read = await mesh.proxy("read_text_file");
  const path = join(folder, "version.txt");
  expect([await read({ path }), await read.structured({ path })]).toEqual(["1.10", { content: "1.10" }]);
});
