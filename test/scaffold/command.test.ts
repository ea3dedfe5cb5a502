import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { ROOT } from "../support/basics.js";
import { workspace } from "../support/cli.js";

const reader = (cli) => (path) => readFileSync(join(cli.cwd, path), "utf8");

it("numbers ports across languages, and writes over its own files only with --force", async () => {
  const cli = await workspace({ "py/main.py": "    http_port=9000,\n", "jv/notes.txt": "mine", "jv/pom.xml": "old" });
  const read = reader(cli);
  expect(await cli.fail("scaffold", "-n", "jv", "-l", "java")).toContain("add --force");
  expect(readdirSync(join(cli.cwd, "jv"))).toEqual(["notes.txt", "pom.xml"]);

  await cli.run("scaffold", "-n", "jv", "-l", "java", "--package", "org.shop", "--force");
  expect([read("jv/notes.txt"), read("jv/pom.xml")]).toEqual(["mine", expect.stringContaining(">org.shop<")]);
  expect(read("jv/src/main/java/org/shop/JvApplication.java")).toContain("port = 9001");

  await cli.run("scaffold", "llm-provider", "--vendor", "openai");
  expect(read("openai-provider/src/index.ts")).toContain("httpPort: 9002");
  await cli.run("scaffold", "-n", "py", "-l", "py", "--force");
  expect(read("py/main.py")).toContain("http_port=9000");
  expect((await cli.run("scaffold", "-n", "py", "--dry-run")).stderr).toContain("has a Python agent too");
});

it("takes a config file, with flags over it, and asks nothing without a terminal", async () => {
  const cli = await workspace({ "a.yaml": "name: a\nlang: python\nport: 1234\ntools: [{ capability: find }]" });
  const [configured, provider, nameless] = await Promise.all([
    cli.run("scaffold", "--config", "a.yaml", "-n", "b", "--tags", "x,y", "--tags", "z", "basic", "--dry-run"),
    cli.run("scaffold", "-t", "llm-provider", "--filter-mode", "all", "--no-interactive", "--dry-run"),
    cli.fail("scaffold"),
  ]);
  expect(configured.stdout).toMatch(/--- b\/main\.py.*\["x", "y", "z"\].*def find\(.*http_port=1234/s);
  expect(provider.all).toMatch(/--filter-mode has no effect.*--- claude-provider\//s);
  expect(nameless).toContain("needs a name");
  expect(readdirSync(cli.cwd)).toEqual(["a.yaml"]);
});

it("a TypeScript project's types and test catch mistakes, with no meshctl installed", async () => {
  const cli = await workspace();
  symlinkSync(join(ROOT, "node_modules"), join(cli.cwd, "node_modules"));
  await cli.run("scaffold", "-n", "hello");
  const cwd = join(cli.cwd, "hello");
  const check = () =>
    Promise.all([
      execa(join(ROOT, "node_modules/.bin/tsc"), { cwd, reject: false }),
      cli.spawn(["run", "src/index.test.ts"], { cwd }),
    ]);
  expect(await check()).toMatchObject([
    { exitCode: 0, stdout: "" },
    { exitCode: 0, stdout: expect.stringContaining("pass 2") },
  ]);

  cli.write({
    "hello/src/index.ts": reader(cli)("hello/src/index.ts").replace("{name}", "{name.size}"),
    // As `meshctl types` writes it.
    "hello/src/mesh.d.ts": `import "meshctl";
      declare module "meshctl" { interface Capabilities { clock: { args: { zone: string }; result: string } } }`,
  });
  expect(await check()).toMatchObject([
    { stdout: expect.stringMatching(/'size' does not exist on type 'string'.*Expected 1-2 arguments/s) },
    { exitCode: 1, stdout: expect.stringContaining("fail 1") },
  ]);
});

it("--types renews its own file, and no other", async () => {
  const cli = await workspace({ "meshctl.d.ts": "// The types of meshctl 0.0.1.", "b/meshctl.d.ts": "mine" });
  const [, refused] = await Promise.all([cli.run("scaffold", "--types"), cli.fail("scaffold", "--types", "-o", "b")]);
  expect(reader(cli)("meshctl.d.ts")).toContain('declare module "meshctl/testing"');
  expect([refused, reader(cli)("b/meshctl.d.ts")]).toEqual([expect.stringContaining("not written by this"), "mine"]);
});
