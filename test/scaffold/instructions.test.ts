import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { freePort, ROOT } from "../support/basics.js";
import { BIN, workspace } from "../support/cli.js";
import { mockVendor } from "../support/vendor.js";

function runInShell(cli, folder, lines) {
  const script = ['meshctl() { "$0" "$@"; }', ...lines].join("\n");
  return execa("sh", ["-ec", script, BIN], { cwd: join(cli.cwd, folder), env: cli.env, extendEnv: false });
}

it("the commands that an llm scaffold prints start a provider first, and get the model's answer", async () => {
  const vendor = await mockVendor(() => "Good day");
  const cli = await workspace({}, { env: { MCP_MESH_HTTP_PORT: "0", OPENAI_BASE_URL: `${vendor.url}/v1` } });
  const { stderr } = await cli.run("scaffold", "llm", "--name", "triage", "--vendor", "openai", "-o", "my agents");
  const { stdout } = await runInShell(cli, ".", stderr.match(/^ {2}.*/gm));
  expect(stdout).toContain("Good day");

  const second = await cli.run("scaffold", "llm", "--name", "other", "--vendor", "openai", "-o", "my agents");
  expect(second.stderr).toMatch(
    /first:\n\n {2}export OPENAI_API_KEY=...\n {2}meshctl start 'my agents\/openai-provider'/,
  );
});

it("the commands in a web app's README start a greeter that has the tags of its route", async () => {
  const cli = await workspace();
  symlinkSync(join(ROOT, "node_modules"), join(cli.cwd, "node_modules"));
  await cli.run("scaffold", "api", "--name", "shop", "--tags", "it's,+fast", "--port", `${await freePort()}`);
  const [usage] = readFileSync(join(cli.cwd, "shop/README.md"), "utf8").split("## Checking it");
  const lines = [...usage.matchAll(/```sh\n(.*?)\n```/gs)].flatMap(([, block]) => block.split("\n"));
  // Express is installed already, and the greeter's usual port may be taken.
  const local = lines
    .filter((line) => !line.startsWith("npm install"))
    .map((line) => line.replace("start ../greeter", "$& --env MCP_MESH_HTTP_PORT=0"));
  expect((await runInShell(cli, "shop", local)).stdout).toContain("Hello, Ada!");
});
