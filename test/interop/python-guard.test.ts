import { execa } from "execa";
import { expect, it } from "vitest";
import { httpServer, tempFolder } from "../support/basics.js";
import { python } from "./python.js";

const run = (code, env = {}) =>
  execa(python.interpreter, ["-c", code], { env: { HOME: tempFolder(), ...env }, extendEnv: false, reject: false });

it("the tests' Python reaches a test's server", async () => {
  const { url } = await httpServer((_request, response) => response.end("mine"));
  const code = `import urllib.request; print(urllib.request.urlopen("${url}").read().decode())`;
  expect((await run(code)).stdout).toBe("mine");
});

// These raise the events that a socket would, so that nothing is sent even if the guard fails.
it.each([
  ['"socket.connect", None, ("192.0.2.1", 20000)', "the host 192.0.2.1"],
  ['"socket.connect", None, ("127.0.0.1", 6379)', "the port 6379"],
  ['"socket.getaddrinfo", "example.invalid", 443, 0, 0, 0', "the host example.invalid"],
  ['"import", "mcp_mesh_core"', "the host None"],
])("the tests' Python refuses %s", async (event, what) => {
  expect((await run(`import sys; sys.audit(${event})`)).stderr).toContain(`Tests may not use ${what}`);
});
