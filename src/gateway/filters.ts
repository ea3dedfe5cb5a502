import { MeshError } from "../protocol/errors.js";
import { describeIssues } from "../protocol/issues.js";
import { tryParseJson } from "../protocol/json.js";
import type { Selector } from "../protocol/selector.js";
import { selectorOptions } from "../runtime/offerings/definition-checks.js";
import { optionsOf } from "../runtime/offerings/options.js";

const selectorOption = optionsOf({ ...selectorOptions, capability: selectorOptions.capability.optional() });

/** Each filter is a capability, `tag:` and a list of tags, or a selector in JSON. No filter selects every tool. */
export function parseFilters(filters: readonly string[]): Selector[] {
  if (filters.length === 0) {
    return [{}];
  }
  return filters.map((text) => {
    const { data, error } = selectorOption.safeParse(spellOut(text.trim()));
    if (data) {
      return data;
    }
    throw new MeshError(`--filter '${text}': ${describeIssues(error.issues)}.`, { code: "USAGE" });
  });
}

function spellOut(text: string): unknown {
  if (text.startsWith("tag:")) {
    return { tags: text.slice("tag:".length).split(",").map(checkTag) };
  }
  if (!/^[[{]/.test(text)) {
    return { capability: text };
  }
  const selector = tryParseJson(text);
  if (selector !== undefined) {
    return selector;
  }
  throw new MeshError(`--filter ${text} is not JSON.`, {
    code: "USAGE",
    hint: `Write it like '{"capability":"weather","tags":["-beta"]}'.`,
  });
}

function checkTag(tag: string): string {
  if (tag.trim()) {
    return tag.trim();
  }
  throw new MeshError("--filter has an empty tag.", { code: "USAGE", hint: "Write it like tag:public,-beta." });
}
