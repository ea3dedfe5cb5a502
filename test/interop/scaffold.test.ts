import { readdirSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, it } from "vitest";
import { workspace } from "../support/cli.js";
import { npm } from "../support/install.js";
import { pythonWorkspace } from "../support/python.js";
import { onTerminal } from "./on-terminal.js";
import { a2aPeer, FOLDERS, generate, NAMES, pathWithMeshctl, startAndCall } from "./scaffolded.js";

describe("every kind", { timeout: 300_000 }, () => {
  it("in TypeScript type-checks, passes its test, starts and answers", async () => {
    const generated = await generate("typescript");
    const { cwd, env } = generated.cli;
    // The web app's packages include all the others'.
    await npm(join(cwd, NAMES.api), "install");
    renameSync(join(cwd, NAMES.api, "node_modules"), join(cwd, "node_modules"));
    expect(readdirSync(join(cwd, "node_modules"))).not.toContain("meshctl");

    const PATH = pathWithMeshctl(generated.cli);
    const check = (folder) =>
      execa("sh", ["-c", "npm run check && npm test"], {
        cwd: join(cwd, folder),
        env: { HOME: env.HOME, PATH, npm_config_update_notifier: "false" },
        extendEnv: false,
      });
    for (const { stdout } of await Promise.all(FOLDERS.map(check))) {
      expect(stdout).toMatch(/pass [1-9]/);
    }
    await startAndCall(generated, PATH);
  });

  it("in Python starts and answers", async () => {
    const generated = await generate("python", pythonWorkspace);
    await startAndCall(generated, pathWithMeshctl(generated.cli));
  });
});

describe("the wizard", () => {
  const [DOWN, ENTER, CLEAR] = ["\x1b[B", "\r", "\x15"];

  const converse = (cli, args, steps) => onTerminal(cli, `scaffold ${args}`, steps);

  it("asks what the flags leave open, and asks again after a bad answer", async () => {
    const cli = await workspace({ "taken/a": "" });
    const { exitCode } = await converse(cli, "--port 9100", [
      ["What kind", DOWN + ENTER],
      ["which language", DOWN + ENTER],
      ["Which vendor", DOWN + ENTER],
      ["How should", DOWN + ENTER],
      ["Its name", `My Bot${ENTER}`],
      ["must be lowercase", `${CLEAR}taken${ENTER}`],
      ["exists already", `${CLEAR}analyst${ENTER}`],
      ["What does it do", `Reads "reports"${ENTER}`],
    ]);
    expect(exitCode).toBe(0);
    expect(readFileSync(join(cli.cwd, "analyst/main.py"), "utf8")).toMatch(
      /class Answer.*\+openai.*description="Reads \\"reports\\"",\s+http_port=9100/s,
    );
  });

  it("takes defaults, stops at Ctrl-C, and keeps quiet under --no-interactive", async () => {
    const cli = await workspace();
    const outcomes = await Promise.all([
      converse(cli, "a2a-consumer -l java", [
        ["agent's URL", ENTER],
        ["Its name", ENTER],
        ["What does", ENTER],
      ]),
      converse(cli, "a2a-consumer -l ts --description d", [
        ["agent's URL", (await a2aPeer()).url + ENTER],
        ["private network", "y"],
        ["Its name", `near${ENTER}`],
      ]),
      converse(cli, "", [["What kind", "\x03"]]),
      converse(cli, "--no-interactive", []),
    ]);
    expect(outcomes).toMatchObject([
      { exitCode: 0, stdout: expect.stringContaining("No card was read") },
      { exitCode: 0, stdout: expect.stringContaining("meshctl call near:import") },
      { exitCode: 1, stdout: expect.stringContaining("Nothing was written") },
      { exitCode: 1, stdout: expect.stringContaining("needs a name") },
    ]);
    expect(readdirSync(cli.cwd)).toEqual(["my-agent", "near"]);
  });
});
