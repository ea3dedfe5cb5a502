import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { ROOT, tempFolder } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { adopt, testGateway } from "../support/gateway.js";
import { testMesh } from "../support/mesh.js";
import { fixture } from "../support/relay.js";
import { peers } from "./peers.js";
import { program } from "./programs.js";

/** Each scenario that an agent fails, with the reason. The first two are required by 2026; the suite does not score the rest. */
const AGENT_FAILURES = {
  "input-required-result-basic-list-roots": "a tool cannot ask its client for roots",
  "input-required-result-multiple-input-requests": "one of its three questions is for roots",
  "json-schema-2020-12": "parameters are zod schemas, so a given JSON Schema cannot be published word for word",
  "http-custom-header-server-validation": "arguments cannot be mirrored in Mcp-Param headers",
};
/** The tasks extension is not supported. */
const isTasks = (scenario) => scenario.startsWith("tasks-");

async function startAgent() {
  const cli = await workspace();
  await cli.run("start", join(ROOT, "test/fixtures/conformance-agent.ts"), "-d");
  const [{ endpoint }] = await cli.healthy();
  return `${endpoint}/mcp`;
}

async function expectFailures(url, revision, expected) {
  const output = tempFolder();
  const args = ["server", "--url", url, "--requirements", revision, "--output-dir", output];
  await execa(program("node"), [peers.conformance, ...args], { reject: false });

  const results = readdirSync(output).map((folder) => ({
    scenario: folder.replace(/^server-|-\d{4}-\d\d-\d\dT.*$/g, ""),
    failures: JSON.parse(readFileSync(join(output, folder, "checks.json"), "utf8")).filter(
      ({ status }) => status === "FAILURE",
    ),
  }));
  const failed = results.filter(({ scenario, failures }) => failures.length > 0 && !isTasks(scenario));
  const reasons = failed.map(({ scenario, failures }) => `${scenario}: ${failures.map((each) => each.errorMessage)}`);
  expect(results.length).toBeGreaterThan(30);
  expect(failed.map(({ scenario }) => scenario).sort(), reasons.join("\n")).toEqual(expected.toSorted());
}

it.each([
  ["2025-11-25", ["json-schema-2020-12"]],
  ["2026-07-28", Object.keys(AGENT_FAILURES)],
])("an agent passes the MCP conformance suite for %s", async (revision, expected) => {
  await expectFailures(await startAgent(), revision, expected);
});

it.each(["2025-11-25", "2026-07-28"])(
  "servers behind bridges and a gateway pass all of it for %s",
  async (revision) => {
    const mesh = await testMesh();
    const tools = { exclude: ["test_input_required_result_multiple_inputs"] };
    await adopt(mesh, { url: await startAgent(), headers: {} }, {}, { tools });
    await adopt(mesh, fixture("conformance"), { MCP_MESH_AGENT_NAME: "rest" });
    // The suite calls tools by their own names.
    await expectFailures((await testGateway(mesh, { bareNames: true })).url, revision, []);
  },
);
