import { execa } from "execa";
import { expect, it } from "vitest";
import { agentFile, BIN, workspace } from "../support/cli.js";
import { hasLastRelease, lastRelease } from "./last-release.js";

/** An agent that adds, streams and fails, and that has another do the same. */
const member = (name, other) =>
  agentFile(
    name,
    `{ name: "${name}_add", execute: ({ a, b }) => a + b }`,
    `{ name: "${name}_spell", execute: async function* () { yield* ["${name}", 1]; } }`,
    `{ name: "${name}_fail", execute: () => { throw new Error("no luck"); } }`,
    `{
      name: "${name}_asks",
      dependencies: ["add", "spell", "fail"].map((tool) => ({ capability: "${other}_" + tool, required: true })),
      async execute(_args, add, spell, fail) {
        const chunks = [];
        for await (const chunk of spell.stream({})) chunks.push(chunk);
        return [await add({ a: 40, b: 2 }), chunks, await fail({}).catch(({ message }) => message)];
      },
    }`,
  );

it.for([
  ["this version", []],
  ["this version", ["--tls-auto"]],
  ["the last release", ["--tls-auto"]],
])(
  "agents of both versions call each other, on the registry of %s %s",
  { timeout: 600_000 },
  async ([registry, flags], { skip }) => {
    skip(!hasLastRelease(), "this clone does not have the last release in its history");
    const old = lastRelease();
    const cli = await workspace({ "old.ts": member("old", "new"), "new.ts": member("new", "old") });
    const run = (bin, ...args) => execa(bin, args, { cwd: cli.cwd, env: cli.env, extendEnv: false });
    await run(registry === "this version" ? BIN : old, "start", "--registry-only", "-d", ...flags);
    await run(old, "start", "old.ts", "-d", ...flags);
    await cli.run("start", "new.ts", "-d", ...flags);

    const answers = (other) => [42, [other, 1], expect.stringContaining("no luck")];
    expect(JSON.parse(await cli.call("new_asks"))).toEqual(answers("old"));
    expect(JSON.parse((await run(old, "call", "old_asks", "--stream")).stdout)).toEqual(answers("new"));

    // Each version's commands reach the other's supervisor.
    await cli.run("restart", "old");
    await run(old, "restart", "new");
    expect(await cli.fail("scale", "old", "2")).toContain("started by another version of meshctl");
    expect(JSON.parse(await cli.call("new_asks"))).toEqual(answers("old"));
  },
);
