import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { findUnknownFlag } from "../../src/cli/unknown-flags.js";
import { ROOT } from "../support/basics.js";
import { workspace } from "../support/cli.js";

const { commands } = JSON.parse(readFileSync(join(ROOT, "oclif.manifest.json"), "utf8"));

it("every command calls an unknown flag an unknown flag, whatever follows it", async () => {
  const cli = await workspace();
  for (const command of Object.keys(commands)) {
    expect(await cli.fail(command, "--grpc", "x.yaml"), command).toContain('unknown flag "--grpc"');
  }
  expect(await cli.fail("--json", "list")).toMatch(/unknown flag "--json"\nFlags go after the command/);
  expect(await cli.fail("start", "a.ts", "-detach")).toMatch(/unknown flag "-detach"\nDid you mean "--detach"/);
  expect(await cli.fail("list", "--password=s3cret")).not.toContain("s3cret");
});

it.each([
  ["start", "-dw a.ts", undefined],
  ["start", "-dx a.ts", "-dx"],
  ["start", "--env -x --wacth", "--wacth"],
  ["start", "--env=A=1 --wacth", "--wacth"],
  ["start", "-- --odd.ts", undefined],
  ["stop", "--agents - -1", undefined],
  ["scaffold", "-nhello -o -odd", undefined],
  ["scaffold", "-n=hello --no-force", "--no-force"],
])("in `%s %s` the unknown flag is %s", (command, line, expected) => {
  expect(findUnknownFlag(line.split(" "), Object.values(commands[command].flags))).toBe(expected);
});
