import { readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { renderMarkdown } from "../../src/manual/render.js";
import { ROOT, writeFiles } from "../support/basics.js";
import { workspace } from "../support/cli.js";

it("shows the pages of docs/ by our names and MCP Mesh's, and searches them", async () => {
  const cli = await workspace();
  expect((await cli.run("man", "di", "--raw")).stdout).toBe(
    readFileSync(join(ROOT, "docs/dependencies.md"), "utf8").trimEnd(),
  );
  expect((await cli.run("man", "mtls")).stdout).toMatch(/^SECURITY\n/);
  expect(await cli.json("man", "--search", "Circuit breaker")).toContainEqual(
    expect.objectContaining({ topic: "calls", section: "Failover" }),
  );
  expect(await cli.fail("man", "securty")).toContain('Did you mean "security"?');
});

it("wraps text and tables to the width, and leaves code as it is", () => {
  const markdown =
    "# Title\n\nSee [the <calls>](calls.md#x) for `a|b` & more.\n\n| A | B |\n|---|---|\n| `x` | one two three four five six |\n\n- first item that is rather long\n\n```sh\na   very long line of code that stays whole\n```\n";
  expect(renderMarkdown(markdown, 24).split("\n")).toEqual([
    ...["TITLE", "", "See the <calls> (meshctl", "man calls) for a|b &", "more.", ""],
    ...["A  B", "x  one two three four", "   five six", "", "- first item that is", "  rather long", ""],
    "    a   very long line of code that stays whole",
  ]);
});

it("completes commands, flags, choices and agents' names in bash", async () => {
  const cli = await workspace();
  writeFiles(cli.home, { "pids/weather.pid": "" });
  const { stdout: script } = await cli.run("completion", "bash");
  const complete = async (...words) => {
    const ask = 'COMP_WORDS=(meshctl "$@"); COMP_CWORD=$#; _meshctl; printf "%s " "$COMPREPLY"';
    return (await execa("bash", ["-c", `${script}\n${ask}`, "bash", ...words], { env: cli.env })).stdout.trim();
  };
  const typed = [["sca"], ["start", "--repl"], ["entity", "rev"], ["logs", "we"], ["start", "we"]];
  expect(await Promise.all(typed.map((words) => complete(...words)))).toEqual([
    "scaffold",
    "--replicas",
    "revoke",
    "weather",
    "",
  ]);
});
