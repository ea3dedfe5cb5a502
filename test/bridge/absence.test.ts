import { expect, it } from "vitest";
import { ServerFailures } from "../../src/bridge/failures.js";
import { CallFailure } from "../../src/net/pending-call.js";
import { MeshError } from "../../src/protocol/errors.js";
import { http } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { adopt } from "../support/gateway.js";
import { testMesh } from "../support/mesh.js";

/** A stdio server with tools of these names. */
function serverWith(...names) {
  const tools = names.map((name) => ({ name, inputSchema: { type: "object" } }));
  const initialize = {
    protocolVersion: "2025-06-18",
    capabilities: { tools: {} },
    serverInfo: { name: "s", version: "1" },
  };
  const source = `require("node:readline").createInterface({ input: process.stdin }).on("line", (line) => {
    const { id, method } = JSON.parse(line);
    const result = ${JSON.stringify({ initialize, "tools/list": { tools } })}[method];
    const outcome = result ? { result } : { error: { code: -32601, message: "Unknown" } };
    if (id !== undefined) console.log(JSON.stringify({ jsonrpc: "2.0", id, ...outcome }));
  });`;
  return { command: process.execPath, args: ["-e", source], env: {} };
}

it.each([
  [{ exclude: ["write_file", "read_file"] }, ["write-file"]],
  [{ include: ["write_file", "read_file"] }, ["read_file", "write.file"]],
])("chooses tools by the names that clients give them: %j", async (tools, expected) => {
  const mesh = await testMesh();
  await adopt(mesh, serverWith("write.file", "write-file", "read_file", "read/file"), {}, { tools });
  const [{ capabilities }] = (await http(`${mesh.url}/agents`)).json.agents;
  expect(capabilities.map(({ name }) => name).sort()).toEqual(expected);
});

it("says that a named agent is unhealthy, and calls no other whose name begins alike", async () => {
  const mesh = await testMesh();
  const crm = await adopt(mesh, serverWith("who"), { MCP_MESH_AGENT_NAME: "crm" });
  await adopt(mesh, serverWith("who"), { MCP_MESH_AGENT_NAME: "crm-test" });
  await crm.stop();
  const cli = await workspace({}, { env: { MCP_MESH_REGISTRY_URL: mesh.url } });
  expect(await cli.fail("call", "crm:who")).toContain("crm is unhealthy: it has stopped");
});

it.each(["LOGIN_REQUIRED", "INSUFFICIENT_SCOPE", "FORBIDDEN", "OAUTH_FAILED"])(
  "refuses with %s in its data",
  (code) => {
    const cause = new MeshError("No.", { code, hint: "Log in.", data: { status: 401 } });
    const refusal = new ServerFailures("crm").ofRequest("A call", new CallFailure("refused", "No.", { cause }));
    expect(refusal.data).toEqual({ code, status: 401, hint: "Log in." });
  },
);
