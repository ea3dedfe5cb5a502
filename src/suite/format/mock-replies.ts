import type { Field } from "../../stack/field.js";
import type { MockReply } from "../plan.js";
import type { Suite, TestLocation } from "./suite.js";
import { allowKeys, readData } from "./yaml.js";

const ANSWERS = ["say", "call", "status"];

/** The script for `--mock-llm`: the test case's replies, then its use case's, then the global ones. */
export function readMockReplies(suite: Suite, { use_case, test_case }: TestLocation): MockReply[] {
  return [["suites", use_case, test_case], ["suites", use_case], ["global"]].flatMap((folder) => {
    const file = suite.read("mock-llm", ...folder);
    if (file) {
      allowKeys(file, ["replies"]);
    }
    return file?.get("replies").items().map(readReply) ?? [];
  });
}

function readReply(field: Field): MockReply {
  field.allowOnly(["when", "args", ...ANSWERS]);
  if (ANSWERS.filter((key) => field.get(key).given).length !== 1) {
    field.fail(`a reply needs one of ${ANSWERS.join(", ")}`);
  }
  const when = field.get("when");
  when.allowOnly(["user", "system", "model", "tool_result"]);
  const [user, system, model] = ["user", "system", "model"].map((key) => when.get(key).given?.text());
  const [say, tool] = [field.get("say").given, field.get("call").given];
  return {
    // A call that were made again on seeing its own result would never end.
    when: { user, system, model, toolResult: when.get("tool_result").given?.flag() ?? (tool && false) },
    say: say && (typeof say.value === "string" ? say.value : JSON.stringify(readData(say))),
    call: tool && { tool: tool.text(), args: readData(field.get("args")) ?? {} },
    status: field.get("status").given?.count(400, 599),
  };
}
