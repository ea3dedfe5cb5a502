import { parseDuration } from "../../protocol/durations.js";
import type { JsonObject } from "../../protocol/json.js";
import { didYouMean } from "../../protocol/suggest.js";
import type { Field } from "../../stack/field.js";
import { parseExpression } from "../expressions/assertions.js";
import { referencesIn } from "../expressions/references.js";
import type { Kind } from "../handlers/handler.js";
import { HANDLERS } from "../handlers/index.js";
import type { Assertion, Step } from "../plan.js";
import { findRoutine, readParams } from "./routines.js";
import type { Suite, TestLocation } from "./suite.js";
import { need, readData, readTime } from "./yaml.js";

const COMMON_KEYS = ["name", "description", "handler", "workdir", "capture", "timeout", "ignore_errors", "assertions"];
const MAX_STEPS = 2000;
const MAX_NAME_LENGTH = 60;

/** Reads one test's steps, with those of its routines in their places. */
export class StepReader {
  #count = 0;

  constructor(
    readonly suite: Suite,
    readonly test: TestLocation,
  ) {}

  /** `callers` are the places of the routines that lead here. */
  read(list: Field, callers: string[] = []): Step[] {
    return list.items().map((field) => {
      if (++this.#count > MAX_STEPS) {
        field.fail(`the test has more than ${MAX_STEPS} steps`);
      }
      const { name, ...action } = this.#action(field, callers);
      return {
        ...action,
        place: field.place,
        name: field.get("name").given?.text() ?? name,
        workdir: field.get("workdir").given?.text(),
        capture: field.get("capture").given?.text(),
        timeoutMs: readTime(field.get("timeout")),
        ignoreErrors: field.get("ignore_errors").given?.flag() ?? false,
        assertions: readAssertions(field.get("assertions")),
      };
    });
  }

  #action(field: Field, callers: string[]): Pick<Step, "name" | "handler" | "options" | "steps" | "script"> {
    const handler = field.get("handler").given?.text() ?? "routine";
    if (handler === "routine") {
      if (!field.get("routine").given && !field.get("handler").given) {
        const slip = field.strays(COMMON_KEYS).find(([key]) => didYouMean(key, ["handler", "routine"]));
        slip?.[1].fail("there is no such key", didYouMean(slip[0], ["handler", "routine"]));
        field.fail('a step needs "handler" or "routine"');
      }
      field.allowOnly([...COMMON_KEYS, "routine", "params"]);
      const name = need(field, "routine");
      const routine = findRoutine(this.suite, this.test, name);
      if (callers.includes(routine.place)) {
        name.fail("the routine calls itself");
      }
      const steps = this.read(routine.get("steps"), [...callers, routine.place]);
      return { name: name.text(), handler, options: readParams(routine, field), steps };
    }

    const builtIn = HANDLERS.get(handler);
    if (!builtIn) {
      const known = [...HANDLERS.keys(), ...this.suite.handlers.keys()];
      const hint = didYouMean(handler, known) ?? `The handlers are ${known.join(", ")}.`;
      const script =
        this.suite.handlers.get(handler) ?? field.get("handler").fail(`there is no handler "${handler}"`, hint);
      const options = Object.fromEntries(field.strays(COMMON_KEYS).map(([key, value]) => [key, readData(value)]));
      return { name: handler, handler, options, script };
    }

    field.allowOnly([...COMMON_KEYS, ...Object.keys(builtIn.keys)]);
    const options: JsonObject = {};
    for (const [key, kind] of Object.entries(builtIn.keys)) {
      if (field.get(key).given) {
        options[key] = readOption(field.get(key), kind);
      }
    }
    for (const key of builtIn.needs?.(options) ?? []) {
      need(field, key);
    }
    const [subject = ""] = String(Object.values(options)[0] ?? "")
      .trim()
      .split("\n");
    return { name: `${handler} ${subject}`.trim().slice(0, MAX_NAME_LENGTH), handler, options };
  }
}

function readOption(field: Field, kind: Kind): unknown {
  if (kind === "data") {
    return readData(field);
  }
  if (kind === "list") {
    return field.oneOrMore().map((item) => item.text());
  }
  if (kind === "map") {
    return Object.fromEntries(field.entries().map(([key, value]) => [key, value.text()]));
  }
  if (kind === "flag") {
    return field.flag();
  }
  const text = field.text();
  if (kind === "text" || referencesIn(text).length > 0) {
    return text;
  }
  if (kind !== "time") {
    return field.choice(kind);
  }
  return parseDuration(text) === undefined ? field.fail("expected seconds, or a duration such as 500ms") : text;
}

export function readAssertions(list: Field): Assertion[] {
  return list.items().map((field) => {
    const bare = typeof field.value === "string";
    if (!bare) {
      field.allowOnly(["expr", "message"]);
    }
    const source = bare ? field : need(field, "expr");
    const expr = source.text().trim();
    source.attempt(() => parseExpression(expr));
    return { place: source.place, expr, message: field.get("message").given?.text() };
  });
}
