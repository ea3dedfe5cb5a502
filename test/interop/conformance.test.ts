import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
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

it.each([
  ["2025-11-25", ["json-schema-2020-12"]],
  ["2026-07-28", Object.keys(EXPECTED_FAILURES)],
])("an agent passes the MCP conformance suite for %s", async (revision, expected) => {
  const cli = await workspace();
  await cli.run("start", join(ROOT, "test/fixtures/conformance-agent.ts"), "-d");
  const [{ endpoint }] = await cli.healthy();
  const output = tempFolder();
  const args = [
    peers.conformance,
    "server",
    "--url",
    `${endpoint}/mcp`,
    "--requirements",
    revision,
    "--output-dir",
    output,
  ];
  await execa(program("node"), args, { reject: false });

  const results = readdirSync(output).map((folder) => ({
    scenario: folder.replace(/^server-|-\d{4}-\d\d-\d\dT.*$/g, ""),
    checks: JSON.parse(readFileSync(join(output, folder, "checks.json"), "utf8")),
  }));
  const failed = results
    .filter(({ checks }) => checks.some(({ status }) => status === "FAILURE"))
    .map(({ scenario }) => scenario);
  expect(results.length).toBeGreaterThan(30);
  expect(failed.filter((scenario) => !isTasks(scenario)).sort()).toEqual(expected.toSorted());
});
