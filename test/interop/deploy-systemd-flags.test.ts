import { chmodSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { workspace } from "../support/cli.js";

const UNIT = "meshctl-trips.service";
const STACK = `
envFile: .env
env: { API_KEY: sk-written, REGION: "\${REGION:-eu}", OWNER: "\${OWNER}" }
agents: [{ path: a.ts, env: { A: "\${FROM_FILE}\${API_KEY}", TOKEN: "\${TOKEN}" } }]
mcpServers:
  mine: { command: my-server --flag }
  lost: { command: no-such-server }
  off: { command: "\${UNUSED}", disabled: true }
`;

it("writes a unit without secrets, and on later runs keeps its choices and the user's edits", async () => {
  const files = {
    "mesh.yaml": STACK,
    "mesh.dev.yaml": "agents: [a.ts]",
    ".env": "FROM_FILE=hush",
    "bin/my-server": "",
  };
  const cli = await workspace(files);
  chmodSync(join(cli.cwd, "bin/my-server"), 0o755);
  Object.assign(cli.env, { PATH: `${cli.env.PATH}:${cli.cwd}/bin`, TOKEN: "hush" });
  const read = (path = UNIT) => readFileSync(join(cli.cwd, path), "utf8");
  const scaffold = (...flags) => cli.run("scaffold", "--systemd", ...flags);
  const flags = ["--project-name", "trips", "--user", "trips", "--tls"];

  const preview = await scaffold(...flags, "--dry-run");
  expect(readdirSync(cli.cwd).sort()).toEqual([".env", "bin", "mesh.dev.yaml", "mesh.yaml"]);
  const { stderr } = await scaffold(...flags);
  expect(preview.stdout).toContain(read().trim());
  expect(stderr).toContain("The unit runs mesh.yaml, and not mesh.dev.yaml");
  expect(stderr.match(/\S+(?=, which was not found)/g)).toEqual(["no-such-server"]);
  expect(stderr).toContain(`${cli.cwd} is closed to other users`);
  expect(stderr).toContain("/etc/meshctl/trips.env must set OWNER, TOKEN.");
  expect(read()).toContain(`${cli.cwd}/bin:`);
  expect(read() + stderr).not.toMatch(/hush|sk-written/);

  await scaffold("--stack", "mesh.dev.yaml");
  cli.write({ [UNIT]: `${read()}# mine\n` });
  const edited = read();
  expect(edited).toMatch(/^User=trips$.*^ExecStart=[^\n]*mesh.dev.yaml --tls-auto$/ms);
  await scaffold();
  expect(await cli.fail("scaffold", "--systemd", "--no-tls")).toContain("You have edited");
  expect(read()).toBe(edited);
  await scaffold("--no-tls", "--force");
  expect(read()).toMatch(/^User=trips$.*^ExecStart=[^\n]*mesh.dev.yaml$/ms);
  expect(read(`${UNIT}.bak`)).toBe(edited);
});

it("refuses what cannot make a working unit, and writes nothing", async () => {
  const cli = await workspace({ ".stacks/a\nUser=root.yaml": "agents: [a.ts]", ".stacks/empty.yaml": "agents: []" });
  const refusals = [
    [[], "There is no stack file in this folder"],
    [["--stack", ".stacks/a\nUser=root.yaml"], "has a line break"],
    [["--stack", ".stacks/empty.yaml"], "there is nothing to start"],
    [["--stack", "a.ts"], "a.ts is not a stack file"],
    [["--user", "root"], "should not run as root"],
    [["--user", "0"], "is not a user's name"],
    [["--project-name", "../up"], "Try --project-name up"],
  ];
  for (const [flags, message] of refusals) {
    expect(await cli.fail("scaffold", "--systemd", ...flags)).toContain(message);
  }
  expect(readdirSync(cli.cwd)).toEqual([".stacks"]);
});
