import { readFileSync } from "node:fs";
import { extname, join } from "node:path";
import { isObject, type JsonObject, tryParseJson } from "../../protocol/json.js";
import { selfCommand } from "../../supervisor/self.js";
import type { Handler, Outcome, StepContext } from "./handler.js";

// A driver is run with the handler's file, the request's, and the one for its answer.

const JAVASCRIPT_DRIVER = `
import { readFileSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const [file, request, answer] = process.argv.slice(2);
const { step, context } = JSON.parse(readFileSync(request, "utf8"));
const handler = await import(pathToFileURL(file).href);
const result = await (handler.execute ?? handler.default.execute)(step, context);
writeFileSync(answer, JSON.stringify({ ...result, state: context.state, captured: context.captured }));
process.stdout.write("", () => process.exit(0));
`;

const PYTHON_DRIVER = `
import dataclasses, json, os, runpy, sys, types

@dataclasses.dataclass
class StepResult:
    success: bool = True
    exit_code: int = 0
    stdout: str = ""
    stderr: str = ""
    error: object = None

for name in ("tsuite", "tsuite.context"):
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].StepResult = StepResult

file, request, answer = sys.argv[1:]
sys.dont_write_bytecode = True
sys.path[:0] = [os.path.dirname(file), os.path.dirname(os.path.dirname(file))]
with open(request, encoding="utf-8") as source:
    given = json.load(source)
context = given["context"]
result = runpy.run_path(file)["execute"](given["step"], context) or {}
fields = result if isinstance(result, dict) else vars(result)
with open(answer, "w", encoding="utf-8") as target:
    json.dump({**fields, "state": context["state"], "captured": context["captured"]}, target, default=str)
`;

/** A file of the suite's handlers/ folder. It runs in a process of its own, so that a timeout can end it. */
export function customHandler(script: string): Handler {
  return { keys: {}, timeout: () => 120, run: (step, context) => runScript(script, step, context) };
}

async function runScript(script: string, step: JsonObject, { scope, cwd, run, stash }: StepContext): Promise<Outcome> {
  const { config, state, captured, last, params, facts } = scope;
  const file = join(facts.suite_path, "handlers", script);
  const input = JSON.stringify({ step, context: { ...facts, workdir: cwd, config, state, captured, last, params } });
  const isPython = extname(script) === ".py";
  if (!isPython && !/^\.([cm]?js|m?ts)$/.test(extname(script))) {
    return run(file, [], { input });
  }

  const { command, args } = isPython ? { command: "python3", args: [] } : selfCommand("__agent");
  const driver = isPython ? stash("driver.py", PYTHON_DRIVER) : stash("driver.mjs", JAVASCRIPT_DRIVER);
  const answerFile = stash("answer.json", "");
  const printed = await run(command, [...args, driver, file, stash("request.json", input), answerFile]);
  const answer = tryParseJson(readFileSync(answerFile, "utf8"));
  if (printed.exit_code !== 0 || !isObject(answer)) {
    return printed;
  }

  Object.assign(state, answer.state);
  Object.assign(captured, answer.captured);
  const textOf = (value: unknown): string =>
    typeof value === "object" && value ? JSON.stringify(value) : `${value ?? ""}`;
  return {
    exit_code: Number(answer.exit_code) || (answer.success === false || answer.error ? 1 : 0),
    stdout: printed.stdout + textOf(answer.stdout),
    stderr: printed.stderr + textOf(answer.stderr),
    error: textOf(answer.error) || undefined,
  };
}
