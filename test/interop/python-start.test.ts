import { once } from "node:events";
import { existsSync, readFileSync, symlinkSync } from "node:fs";
import { request } from "node:https";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, it } from "vitest";
import { ROOT, shareAmongTests } from "../support/basics.js";
import { agentFile, alive, type workspace } from "../support/cli.js";
import { PATIENT, pythonAgent, pythonWorkspace } from "../support/python.js";
import { python } from "./python.js";

const snake = (pause = 0) =>
  pythonAgent(
    "snake",
    `
import os, sys, time
from words import WORD
print("argv:", sys.argv == [__file__], __name__)

@app.tool()
@mesh.tool(capability="hiss")
def hiss() -> str:
    return f"{WORD} {os.getpid()}"

# A slow import, after which the runtime by itself would go on without the rest of the file.
time.sleep(${pause})

@app.tool()
@mesh.tool(capability="visit", dependencies=["whoami", "private", "letters"])
async def visit(whoami: mesh.McpMeshTool = None, private: mesh.McpMeshTool = None, letters: mesh.McpMeshTool = None) -> dict:
    try:
        refusal = await private()
    except Exception as error:
        refusal = str(error)
    return {"caller": await whoami(), "refusal": refusal, "letters": [each async for each in letters.stream()]}
`,
  );

const HOST = agentFile(
  "host",
  '{ name: "whoami", allow: ["snake"], execute: () => mesh.context().caller }',
  '{ name: "private", allow: ["nobody"], execute: () => "let in" }',
  '{ name: "letters", async *execute() { yield "a"; yield "b"; } }',
  '{ name: "listen", dependencies: [{ capability: "hiss", required: true }], execute: (_, hiss) => hiss() }',
);

describe("a Python agent in a project with a .venv, under --tls-auto and --watch", () => {
  let cli: Awaited<ReturnType<typeof workspace>>;
  const heard = async () => (await cli.spawn(["call", "listen", "--stream"])).stdout;

  shareAmongTests(async () => {
    const files = { "my snake/main.py": snake(2), "my snake/words.py": 'WORD = "sss"', "host/index.ts": HOST };
    cli = await pythonWorkspace(files, { env: { VIRTUAL_ENV: "" } });
    symlinkSync(python.venv, join(cli.cwd, "my snake/.venv"));
    await cli.run("start", "my snake", "host", "--tls-auto", "--watch", "-d", ...PATIENT);
  });

  it("runs as `python main.py` would, and logs at once", async () => {
    const log = (await cli.run("logs", "snake", "--tail", "1000")).stdout;
    expect(log).toContain("argv: True __main__");
    expect(log.match(/Collected decorators: .*/g)).toEqual(["Collected decorators: 1 @mesh.agent, 2 @mesh.tool"]);
  });

  it("calls and is called with its own identity", async () => {
    expect(await heard()).toBe(`sss ${cli.pids("snake")}`);
    expect(await cli.call("hiss", {}, "--use-proxy")).toMatch(/^sss/);
    expect(JSON.parse(await cli.call("visit"))).toMatchObject({
      caller: { name: "snake", entity: "local-dev", verified: true },
      refusal: expect.stringMatching(/403|not allowed|denied/i),
      letters: ["a", "b"],
    });
  });

  it("turns away a caller without a certificate", async () => {
    const { endpoint } = await cli.json("status", "snake");
    const { keyFolder } = cli.record("snake");
    const [ca, cert, key] = ["ca", "cert", "key"].map((name) => readFileSync(join(keyFolder, `${name}.pem`)));
    const probe = async (options) =>
      (await once(request(`${endpoint}/livez`, { ca, agent: false, ...options }).end(), "response"))[0].resume()
        .statusCode;
    expect(await probe({ cert, key })).toBe(200);
    await expect(probe({})).rejects.toThrow(/certificate required|socket hang up|ECONNRESET/);
  });

  it("waits out a syntax error, and comes back with a change to a module", async () => {
    cli.write({ "my snake/main.py": "def broken(:" });
    await expect.poll(() => cli.record("snake").state, { timeout: 60_000 }).toBe("waiting");
    expect((await cli.run("logs", "snake")).stdout).toMatch(/main\.py", line 1[\s\S]*SyntaxError/);
    cli.write({ "my snake/main.py": snake(), "my snake/words.py": 'WORD = "tssss"' });
    await expect.poll(() => cli.record("snake").state, { timeout: 90_000 }).toBe("running");
    await expect.poll(heard).toMatch(/^tssss/);
  });

  it("is replaced by `restart`, and leaves no process or key after `stop`", async () => {
    const [old] = cli.pids("snake");
    await cli.run("restart", "snake");
    const [successor] = cli.pids("snake");
    expect([alive(old), await heard()]).toEqual([false, `tssss ${successor}`]);

    const { keyFolder } = cli.record("snake");
    await cli.run("stop", "snake");
    expect([alive(successor), existsSync(keyFolder)]).toEqual([false, false]);
    expect((await cli.run("list")).stdout).not.toContain("snake");
  });
});

it("an interpreter without the runtime gets the command that installs it", async () => {
  const cli = await pythonWorkspace({ "a.py": pythonAgent("a", "") });
  await execa(python.interpreter, ["-m", "venv", "--without-pip", ".venv"], { cwd: cli.cwd });
  expect(await cli.fail("start", "a.py")).toContain(`${cli.cwd}/.venv/bin/python -m pip install mcp-mesh==3.7.1`);
});

it("examples/mixed starts with one command, and its call crosses languages twice", async () => {
  const cli = await pythonWorkspace();
  await cli.run("start", join(ROOT, "examples/mixed/mesh.yaml"), "-d", ...PATIENT);
  expect(JSON.parse(await cli.call("report", { city: "Lisbon" }))).toEqual({
    city: "Lisbon",
    summary: "19.0 °C on average, and warming by 0.9 °C a day",
  });
  expect((await cli.spawn(["call", "report", '{"city": "Atlantis"}'])).stdout).toContain("no readings for Atlantis");
});

it.each([[[]], [["--tls-auto"]]])("a Python agent with HOST=::1 is called there, given %j", async (flags) => {
  const files = { "main.py": snake(), "words.py": 'WORD = "sss"' };
  const cli = await pythonWorkspace(files, { env: { HOST: "::1" } });
  expect((await cli.run("start", "main.py", "-d", ...flags, ...PATIENT)).all).toContain("://[::1]:");
  expect(await cli.call("hiss")).toMatch(/^sss/);
});
