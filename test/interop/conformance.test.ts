import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, it } from "vitest";
import { ROOT, tempFolder } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { peers } from "./peers.js";
import { program } from "./programs.js";

/** Each scenario that fails, with the reason. The first two are required by 2026; the suite does not score the rest. */
const EXPECTED_FAILURES = {
  "input-required-result-basic-list-roots": "a tool cannot ask its client for roots",
  "input-required-result-multiple-input-requests": "one of its three questions is for roots",
  "json-schema-2020-12": "parameters are zod schemas, so a given JSON Schema cannot be published word for word",
  "http-custom-header-server-validation": "arguments cannot be mirrored in Mcp-Param headers",
};
/** The tasks extension is not supported. */
const isTasks = (scenario) => scenario.startsWith("tasks-");

const AGENT = join(ROOT, "test/fixtures/conformance-agent.ts");

async function startAgent() {
  const cli = await workspace();
  await cli.run("start", AGENT, "-d");
  const [{ endpoint }] = await cli.healthy();
  return { cli, url: `${endpoint}/mcp` };
}

/** The suite calls tools by their own names. */
async function gatewayOf(cli) {
  const gateway = cli.background("gateway", "--port", "0", "--bare-names");
  await expect.poll(() => gateway.output, { timeout: 60_000 }).toContain("The gateway offers");
  return /at (http\S+\/mcp)/.exec(gateway.output)[1];
}

const WAYS = {
  "an agent": async () => (await startAgent()).url,
  "a server behind a bridge and a gateway": async () => {
    const otherMesh = await workspace();
    await otherMesh.run("start", "--mcp", (await startAgent()).url, "-d");
    return gatewayOf(otherMesh);
  },
};

describe.each(Object.keys(WAYS))("%s", (way) => {
  it.each([
    ["2025-11-25", ["json-schema-2020-12"]],
    ["2026-07-28", Object.keys(EXPECTED_FAILURES)],
  ])("passes the MCP conformance suite for %s", async (revision, expected) => {
    const output = tempFolder();
    const args = ["server", "--url", await WAYS[way](), "--requirements", revision, "--output-dir", output];
    await execa(program("node"), [peers.conformance, ...args], { reject: false });

    const results = readdirSync(output).map((folder) => ({
      scenario: folder.replace(/^server-|-\d{4}-\d\d-\d\dT.*$/g, ""),
      failures: JSON.parse(readFileSync(join(output, folder, "checks.json"), "utf8")).filter(
        ({ status }) => status === "FAILURE",
      ),
    }));
    const failed = results.filter(({ scenario, failures }) => failures.length > 0 && !isTasks(scenario));
    const reasons = failed
      .map(({ scenario, failures }) => `${scenario}: ${failures.map((each) => each.errorMessage)}`)
      .join("\n");
    expect(results.length).toBeGreaterThan(30);
    expect(failed.map(({ scenario }) => scenario).sort(), reasons).toEqual(expected.toSorted());
  });
});
