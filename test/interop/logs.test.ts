import { readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { agentFile, BIN, workspace } from "../support/cli.js";
import { PATIENT, pythonAgent, pythonWorkspace } from "../support/python.js";

const CLOCK = /\d\d:\d\d:\d\d/g;
const lines = ({ stdout }) => stdout.split("\n");
const traceIn = ({ stderr }) => /Trace ID: (\w+)/.exec(stderr)[1];
const withTwoTimes = (text) => text.split("\n").filter((line) => line.match(CLOCK)?.length > 1);

const FRONT = agentFile(
  "front",
  `{ name: "enter", dependencies: [{ capability: "work", required: true }], async execute(_args, work) {
    console.log("first\\nsecond");
    process.stdout.write('{"written":');
    process.stdout.write('"in parts"}\\n');
    return { answer: await work() };
  } }`,
);
const BACK = agentFile(
  "back",
  `{ name: "work", execute() { console.error(JSON.stringify({ msg: "working" })); return "done"; } }`,
);

it("merges the logs of a mesh, and picks out the lines of one trace", async () => {
  const cli = await workspace({ "front.ts": FRONT, "back.ts": BACK });
  const following = cli.background("logs", "-f");
  await cli.run("start", "front.ts", "back.ts", "-d");
  await cli.run("call", "enter");
  const id = traceIn(await cli.run("call", "enter", "--trace"));
  await expect.poll(() => following.output).toContain(`{"msg":"working","trace_id":"${id}","agent":"back"}`);
  await expect.poll(() => following.output).toMatch(/^front +\| second trace_id=/m);

  const [ofTrace, ofLast, two, json, list, stamped, tree] = await Promise.all([
    cli.run("logs", "--trace", id.slice(0, 6)),
    cli.run("logs", "front", "--trace", "last"),
    cli.run("logs", "front", "back", "--since", "1h"),
    cli.run("logs", "--all", "--json"),
    cli.json("logs"),
    cli.run("logs", "--timestamps"),
    cli.run("trace", "last"),
  ]);
  expect(lines(ofTrace).sort()).toEqual([
    `front    | first trace_id=${id}`,
    `front    | second trace_id=${id}`,
    `{"msg":"working","trace_id":"${id}","agent":"back"}`,
  ]);
  expect(lines(ofLast)).toEqual([`first trace_id=${id}`, `second trace_id=${id}`]);
  expect(lines(two)).toContain("front | first");
  expect(lines(two).filter((line) => line === '{"written":"in parts","agent":"front"}')).toHaveLength(2);
  expect(two.stdout).not.toContain("registry |");
  const entries = lines(json).map((line) => JSON.parse(line));
  expect(new Set(entries.map(({ agent }) => agent))).toEqual(new Set(["back", "front", "registry"]));
  expect(entries).toContainEqual({
    time: expect.any(String),
    text: `first trace_id=${id}`,
    agent: "front",
    trace_id: id,
  });
  expect(list.map(({ name }) => name)).toEqual(["back", "front", "registry"]);
  const files = list.map(({ name }) => readFileSync(join(cli.home, "logs", `${name}.log`), "utf8"));
  expect(withTwoTimes([...files, stamped.stdout, json.stdout].join("\n"))).toEqual([]);
  expect(lines(tree)[0]).toMatch(new RegExp(`^Trace ${id} .*: 2 spans across 2 agents$`));

  const onTerminal = async (flags) => {
    const options = { env: cli.env, extendEnv: false, stdin: "ignore" };
    const { stdout } = await execa("script", ["-qec", `"${BIN}" call enter ${flags}`, "/dev/null"], options);
    return JSON.parse(stdout);
  };
  const envelope = { content: [{ type: "text", text: '{"answer":"done"}' }] };
  expect(await onTerminal("")).toEqual({ answer: "done" });
  expect(await onTerminal("--json")).toEqual(envelope);
  expect((await cli.run("call", "enter")).stdout).toBe(JSON.stringify(envelope, null, 2));
});

it("gives a Python agent's lines one time, and says that its spans need Redis", async () => {
  const snake = pythonAgent(
    "snake",
    '@app.tool()\n@mesh.tool(capability="work")\ndef work() -> str:\n    return "hiss"',
  );
  const cli = await pythonWorkspace({ "front.ts": FRONT, "snake.py": snake });
  await cli.run("start", "front.ts", "snake.py", "-d", ...PATIENT);
  expect(await cli.call("enter", {}, "--trace", "-H", "baggage: a=1")).toBe('{"answer":"hiss"}');
  await expect
    .poll(async () => (await cli.spawn(["trace", "last"])).stderr)
    .toContain("This trace has a gap. snake (Python)");
  const id = traceIn(await cli.run("call", "work", "--trace"));
  expect(await cli.fail("trace", id, "--retries", "0")).toContain("snake (Python) can send spans only through Redis");

  const file = readFileSync(join(cli.home, "logs/snake.log"), "utf8");
  expect(file).toMatch(/^\d{4}-\S+Z INFO /m);
  expect(withTwoTimes(`${file}\n${(await cli.run("logs", "snake", "--timestamps", "-n", "0")).stdout}`)).toEqual([]);
});
