import { expect, it } from "vitest";
import { LIMITS } from "../../src/protocol/limits.js";
import { http, MCP_HEADERS, toolCall } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";

/** Each of these bodies would take several times as much, if it were parsed and checked in full. */
const CAPPED = { env: { NODE_OPTIONS: "--max-old-space-size=160" } };

/** JSON in which the value "*" stands for a list of `item`, of about this many bytes. */
const filled = (shape, item, bytes) =>
  JSON.stringify(shape).replace('"*"', () => `[${`${item},`.repeat(bytes / (item.length + 1) - 100)}${item}]`);

async function refusal(url, body, headers = {}) {
  const { status, text } = await http(url, { body, headers: { ...MCP_HEADERS, ...headers } });
  expect(text.length).toBeLessThan(2000);
  return `${status} ${text}`;
}

it("refuses what is past a limit, and goes on serving, under a cap on memory", async () => {
  const tool = `{ name: "count", parameters: z.object({ words: z.array(z.string().min(1)) }), execute: ({ words }) => words.length }`;
  const cli = await workspace({ "a.ts": agentFile("counter", tool) }, CAPPED);
  await cli.run("start", "a.ts", "-d");
  const pids = () => ["counter", "registry"].flatMap(cli.pids);
  const before = pids();
  const [{ endpoint }] = await cli.healthy();
  const gateway = cli.background("gateway", "--port", "0");
  await expect.poll(() => gateway.output, { timeout: 60_000 }).toMatch(/http:\S+\/mcp/);

  const { bodyBytes, registrationBytes } = LIMITS;
  const words = toolCall("count", { words: "*" });
  for (const url of [`${endpoint}/mcp`, /http:\S+\/mcp/.exec(gateway.output)[0]]) {
    const chunked = { "transfer-encoding": "chunked" };
    expect(await refusal(url, " ".repeat(bodyBytes + 1), chunked)).toMatch(/^413 .*MCP_MESH_MAX_BODY_BYTES/);
    expect(await refusal(url, "[".repeat(bodyBytes))).toMatch(/^400 .*nests deeper than 256 levels/);
    expect(await refusal(url, filled(words, "{}", bodyBytes))).toMatch(/^400 .*arrays and objects/);
    expect(await refusal(url, filled("*", "1", 4_000_000))).toMatch(/^400 /);
    expect(await refusal(url, toolCall("x".repeat(8_000_000)))).toMatch(/has no tool/);
  }
  expect(await refusal(`${endpoint}/mcp`, filled(words, "1", 8_000_000))).toMatch(/words\[0\]: .*expected string/);
  expect(await refusal(`${endpoint}/mcp`, filled(words, '""', 8_000_000))).toMatch(/words\[0\]: Too small/);

  const register = (tools, item) =>
    refusal(`${cli.url}/heartbeat`, filled({ agent_id: "big", tools }, item, registrationBytes));
  expect(await refusal(`${cli.url}/heartbeat`, " ".repeat(registrationBytes + 1))).toMatch(/^413 /);
  expect(await register("*", "1")).toMatch(/^400 .*tools/);
  expect(await register("*", "{}")).toMatch(/^400 .*arrays and objects/);
  expect(await register("*", '{"function_name":"t"}')).toMatch(/^400 .*tools: .*2000/);
  expect(await register([{ function_name: "t", tags: "*" }], "1")).toMatch(/^400 .*tools\[0\]\.tags/);
  const needy = { function_name: "t", dependencies: Array(LIMITS.dependenciesPerTool).fill({ capability: "count" }) };
  expect(await register("*", JSON.stringify(needy))).toMatch(/more than 10000 dependencies/);
  expect(await refusal(`${cli.url}/trace/spans`, "[".repeat(registrationBytes))).toMatch(/^400 .*nests deeper/);

  // Each dependency would carry its provider's kwargs, a gigabyte in all. The watch stream must bear that too.
  const consumer = { agent_id: "needy", tools: [{ ...needy, dependencies: Array(256).fill({ capability: "heavy" }) }] };
  const heavy = { function_name: "t", capability: "heavy", kwargs: { text: "x".repeat(4_000_000) } };
  await http(`${cli.url}/heartbeat`, { body: consumer });
  const watch = await fetch(`${cli.url}/watch/needy`);
  await http(`${cli.url}/heartbeat`, {
    body: { agent_id: "heavy", http_host: "127.0.0.1", http_port: 1, tools: [heavy] },
  });
  expect(await refusal(`${cli.url}/heartbeat`, consumer)).toMatch(/its providers take more than 67108864 bytes/);
  await watch.body.cancel();

  expect(await cli.call("count", { words: ["a"] })).toBe("1");
  expect(pids()).toEqual(before);
});

it("refuses a file that has no end", async () => {
  const cli = await workspace({ "mesh.yaml": "envFile: /dev/zero" }, CAPPED);
  const refused = `/dev/zero is over the limit of ${LIMITS.fileBytes} bytes.`;
  expect(await cli.fail("call", "tool", "--file", "/dev/zero")).toContain(refused);
  expect(await cli.fail("start", "mesh.yaml")).toContain(refused);
  const { stderr } = await cli.spawn(["call", "tool", "--file", "-"], { input: Buffer.alloc(LIMITS.bodyBytes + 1) });
  expect(stderr).toContain("The input is over the limit");
});
