// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the syntax of suites
import { execa } from "execa";
import { expect, it } from "vitest";
import { sh, suiteSpace } from "../suite/support.js";
import { agentFile, BIN } from "../support/cli.js";

it("answers each vendor's client from the script, and shows no test a real key", async () => {
  const vendors = ["anthropic", "openai", "gemini", "vertex_ai", "ollama"];
  const each = (source) => vendors.map(source).join("\n");
  const models = `${agentFile("models", '{ name: "add", parameters: z.object({ a: z.number() }), execute: ({ a }) => a + 1 }')}
    ${each((name) => `agent.addLlmProvider({ name: "${name}", model: "${name}/some-model", tags: ["${name}"] });`)}`;
  const asker = `${agentFile("asker")}
    const shared = { parameters: z.object({ q: z.string() }), filter: ["add"], execute: ({ q }, { llm }) => llm(q) };
    ${each((name) => `agent.addLlmTool({ ...shared, name: "ask_${name}", provider: { capability: "llm", tags: ["${name}"] } });`)}`;
  const ask = (vendor, q, expr, more = {}) => ({
    handler: "call",
    tool: `ask_${vendor}`,
    args: { q },
    assertions: [`\${jq:.content[0].text} ${expr}`],
    ...more,
  });
  const test = [
    sh("meshctl start ${artifacts}/*.ts -d", { assertions: ["${env:OPENAI_API_KEY} == mock"] }),
    ...vendors.map((vendor) => ask(vendor, "Do the sum", "== 'It is 42'")),
    ask("openai", "Anything else", "== 'Mock reply to: Anything else'"),
    ask("openai", "Be refused", "contains 'A scripted failure'", { ignore_errors: true }),
  ];
  const replies = [
    { when: { user: "sum" }, call: "add", args: { a: 41 } },
    { when: { user: "refused" }, status: 400 },
    { when: { tool_result: true }, say: "It is ${tool_result}" },
  ];
  const files = {
    "suites/a/b/artifacts/models.ts": models,
    "suites/a/b/artifacts/asker.ts": asker,
    "global/mock-llm.yaml": { replies },
  };
  const cli = await suiteSpace({ "a/b": { test } }, files, { OPENAI_API_KEY: "a-real-one" });
  const { run, text } = await cli.test("--mock-llm");
  expect(run.status, text).toBe("completed");
});

it("runs a Python handler written for tsuite, and shows progress on a terminal", async () => {
  const handler = `from tsuite.context import StepResult

def execute(step: dict, context: dict) -> StepResult:
    good = step["n"] < 5
    return StepResult(success=good, exit_code=0, stdout=str(step["n"] + 1), stderr="", error=None if good else "too big")
`;
  const test = [
    { handler: "bump", n: 1, assertions: ["${stdout} == 2"] },
    { handler: "bump", n: 9 },
  ];
  const cli = await suiteSpace({ "a/b": { test } }, { "handlers/bump.py": handler });
  const options = { cwd: cli.cwd, env: { ...cli.env, TERM: "xterm" }, extendEnv: false, reject: false };
  const { stdout, exitCode } = await execa("script", ["-qec", `"${BIN}" test`, "/dev/null"], options);
  expect(stdout).toMatch(/running {2}a\/b .*\r\n.*0 of 1 done/);
  expect(stdout).toContain('Step "bump" failed: too big.');
  expect(stdout).toContain("1 of 1 done");
  expect(exitCode).toBe(1);
});
