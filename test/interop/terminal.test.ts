import { join } from "node:path";
import { expect, it } from "vitest";
import { ESCAPES, RAW_CONTROL } from "../fuzz/inputs.js";
import { sh, suiteSpace } from "../suite/support.js";
import { writeFiles } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";

import { onTerminal } from "./on-terminal.js";

const FOLDER = "my agents/Zürich 東京 #1 100%";

it("lets no command pass an agent's escapes to the terminal, in folders of any name", async () => {
  const text = JSON.stringify(`x${ESCAPES}y`);
  const source = agentFile(
    { source: `{ name: "loud", description: ${text}, version: ${text} }` },
    `{ name: "shout", description: ${text}, tags: [${text}],
      parameters: z.object({ [${text}]: z.literal(${text}).describe(${text}).optional() }),
      dependencies: [{ capability: ${text} }, { capability: "absent" + ${text}, tags: [${text}] }],
      async *execute(_args, other) {
        console.log(word);
        await mesh.context().progress(1, 2, word);
        yield await other();
        throw new Error(word);
      } }`,
    `{ name: ${text}, execute: () => word }`,
    `{ name: "stuck", dependencies: [{ capability: "absent" + ${text}, required: true }], execute() {} }`,
  );
  const cli = await workspace({
    // As PowerShell writes a file.
    [`${FOLDER}/loud ü.ts`]: Buffer.from(`\ufeffimport { word } from "./wörd s.js";\n${source}`, "utf16le"),
    [`${FOLDER}/wörd s.ts`]: `export const word: string = ${text};`,
  });
  cli.env.MCP_MESH_HOME = join(cli.home, FOLDER);
  writeFiles(cli.cwd, { [`${FOLDER}/é.env`]: "A=1" });
  const start = cli.background("start", `${FOLDER}/loud ü.ts`, "--env-file", `${FOLDER}/é.env`);
  await expect.poll(() => start.output, { timeout: 60_000 }).toContain("Started loud");

  const { all: called } = await cli.spawn(["call", "shout", "--trace"]);
  const [, trace] = /Trace ID: (\w+)/.exec(called);
  const commands = [
    "list --verbose",
    "list --wide",
    "list --tools",
    "list --tools=shout",
    "status loud --json",
    "call shout --stream",
    "logs loud",
    `trace ${trace}`,
    "trace",
    "audit loud",
    "graph",
    "graph --format dot",
    "doctor",
  ].map((line) => line.split(" "));
  const outputs = [called];
  for (const args of [...commands, ["resolve", JSON.parse(text)]]) {
    outputs.push((await cli.spawn(args)).all);
  }
  for (const output of [...outputs, start.output]) {
    expect(output).not.toMatch(RAW_CONTROL);
    // The text is there, with its escapes taken out or spelled out.
    expect(output).toMatch(/x\S*(title|eA==)\S*y|xy/);
  }
});

it("lets no escapes through from a suite, a scaffold or an agent that cannot start", async () => {
  const text = `x${ESCAPES}y`;
  const step = { handler: "shell", name: text, command: `echo '${text}'; echo '${text}' >&2`, capture: text };
  const assertions = [{ expr: `\${stdout} == 'not ${text}'`, message: text }];
  const cli = await suiteSpace(
    { [`${text}/${text}`]: { name: text, tags: [text], test: [step], assertions, post_run: [sh(`exit '${text}'`)] } },
    {
      "config.yaml": { suite: { name: text } },
      "agent.yaml": { name: "a", description: text, tags: [text] },
      "wrong.yaml": { [text]: 1 },
      "thrower.ts": `throw new Error(${JSON.stringify(text)});`,
    },
  );
  for (const args of [
    ["test", "--verbose"],
    ["test", "--json"],
    ["test", "list"],
    ["test", "--history"],
    ["test", "--compare", "latest", "latest"],
    ["test", "--report-run", "latest", "--report-dir", text],
    ["scaffold", "--config", "agent.yaml", "--dry-run"],
    ["scaffold", "--config", "agent.yaml", "--output", text],
    ["scaffold", "--config", "wrong.yaml"],
    ["run", "thrower.ts"],
    ["start", "thrower.ts"],
  ]) {
    const { all } = await cli.spawn(args);
    expect(all, args.join(" ")).not.toMatch(RAW_CONTROL);
    expect(all, args.join(" ")).toMatch(/x\S*(title|eA==)\S*y|xy/);
  }
});

it("asks a tool's questions on a terminal, across a hop and through the proxy, and nowhere else", async () => {
  const form = `{ type: "object", required: ["size"], properties: {
    size: { type: "integer", title: "Size", minimum: 2 }, colour: { type: "string", enum: ["red", "blue"] }, gift: { type: "boolean", default: true } } }`;
  const cli = await workspace({
    "shop.ts": agentFile(
      "shop",
      `{ name: "order", async execute() {
      await mesh.context().log("info", "Thinking");
      return mesh.context().elicit({ message: "Which?" + ${JSON.stringify(ESCAPES)}, requestedSchema: ${form} });
    } }`,
    ),
    "front.ts": agentFile(
      "front",
      '{ name: "buy", dependencies: [{ capability: "order", required: true }], execute: (_, order) => order() }',
    ),
  });
  await cli.run("start", "shop.ts", "front.ts", "-d");
  const filledIn = await onTerminal(cli, "call buy --raw --use-proxy", [
    ["Size: ", "1\r"],
    ["The least is 2.", "12345678901234567890\r"],
    ["2. blue", "2\r"],
    ["default true", "\r"],
    ["Send this?", "y\r"],
  ]);
  expect(filledIn.stdout).toContain(
    JSON.stringify('{"action":"accept","content":{"size":12345678901234567890,"colour":"blue","gift":true}}'),
  );
  expect(filledIn.stdout).not.toContain("\x1b]0;");

  const cancelled = await onTerminal(cli, "call order", [["Size: ", "\x04"]]);
  expect(cancelled.stdout).toMatch(/\[info\] Thinking.*"action": "cancel"/s);
  expect(await cli.fail("call", "buy")).toContain("cannot be asked for input");
});
