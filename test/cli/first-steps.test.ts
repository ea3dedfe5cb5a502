import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { ROOT } from "../support/basics.js";
import { BIN, workspace } from "../support/cli.js";
import { followTheScaffold } from "../support/install.js";

it("scaffolds, starts, calls and stops from the checkout", () => followTheScaffold(BIN));

it("keeps a description as text, numbers ports upward, and overwrites nothing", async () => {
  const cli = await workspace({}, { env: { MCP_MESH_HTTP_PORT: "0" } });
  // biome-ignore lint/suspicious/noTemplateCurlyInString: it must not become a placeholder in the generated code either
  const description = 'Says "hi" \\ `${x}` {{y}}\n*/ & more';
  await cli.run("scaffold", "basic", "-n", "one", "-o", "my agents");
  await cli.run("scaffold", "basic", "-n", "two", "-o", "my agents", "--description", description);
  const source = join(cli.cwd, "my agents/two/src/index.ts");
  expect(readFileSync(source, "utf8")).toContain("httpPort: 8081");
  await cli.run("start", dirname(dirname(source)), "-d");
  expect(await cli.healthy()).toMatchObject([{ name: "two", description }]);

  expect(await cli.fail("scaffold", "basic", "-n", "two", "-o", "my agents")).toContain("exists already");
  expect(await cli.fail("scaffold", "basic", "-n", "../My Agent")).toContain("Try --name my-agent");
  expect((await cli.run("scaffold", "basic", "-n", "dry", "--dry-run")).stdout).toContain("--- dry/src/index.ts");
  expect(existsSync(join(cli.cwd, "dry"))).toBe(false);
});

it("runs the demo to its end", async () => {
  const { stdout } = await execa(process.execPath, [join(ROOT, "examples/demo.js")]);
  expect(stdout).toMatch(/weather-pro served it[\s\S]*weather-basic served it[\s\S]*Stopped .*registry/);
});
