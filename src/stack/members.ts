// The keys that an MCP server and a REST API have in common.
import { resolve } from "node:path";
import { urlProblem } from "../protocol/addresses.js";
import { isValidHeader } from "../protocol/headers.js";
import { ALLOW_RULE, EXPECTED_ALLOW_RULE } from "../protocol/identity.js";
import { LIMITS } from "../protocol/limits.js";
import { labelProblem } from "../protocol/names.js";
import type { NamedEntry } from "../supervisor/plan.js";
import { URL_HINT } from "./command.js";
import type { Field } from "./field.js";
import type { Scope } from "./scope.js";

export const MEMBER_KEYS = ["disabled", "replicas", "namespace", "tags", "allow"];

/** How a server or an API takes part in the mesh. */
export interface Member {
  entry: NamedEntry;
  tags: string[];
  allow: string[] | undefined;
}

export function readMember(name: string, field: Field, scope: Scope): Member {
  const namespace = field.get("namespace").given && scope.text(field.get("namespace"));
  const problem = namespace !== undefined && labelProblem(namespace);
  if (problem) {
    field.get("namespace").fail(`a namespace ${problem}`);
  }
  const entry = {
    name,
    file: resolve(field.document.file),
    place: field.place,
    replicas: scope.replicas(field),
    env: namespace ? { MCP_MESH_NAMESPACE: namespace } : {},
  };
  return { entry, tags: readTags(field.get("tags"), scope), allow: readRules(field.get("allow"), scope) };
}

export function readUrl(field: Field, scope: Scope, hint = URL_HINT): string {
  const url = scope.text(field).trim();
  const problem = urlProblem(url);
  return problem ? field.fail(`it ${problem}`, hint) : url;
}

export function readHeaders(block: Field, scope: Scope): Record<string, string> {
  const headers = block
    .entries()
    .filter(([, field]) => !scope.omits(field))
    .map(([name, field]) => {
      const value = scope.text(field).trim();
      // HTTP would carry a no-break space from a web page, and the server would only say 401.
      if (/[^\t -~]/.test(value)) {
        field.fail("a header's value must be one line of ASCII, without no-break spaces");
      }
      return isValidHeader(name, value) ? [name, value] : field.fail("HTTP does not allow this name");
    });
  return Object.fromEntries(headers);
}

function readTags(field: Field, scope: Scope): string[] {
  // The server's name is one more.
  if (field.items().length >= LIMITS.tagsPerList) {
    field.fail(`expected fewer than ${LIMITS.tagsPerList} tags`);
  }
  return field.items().map((item) => {
    const tag = scope.text(item);
    return tag && tag.length <= LIMITS.nameLength ? tag : item.fail(`expected 1 to ${LIMITS.nameLength} characters`);
  });
}

function readRules(field: Field, scope: Scope): string[] | undefined {
  // A list whose last line was deleted must not open the server to everyone.
  if (field.value === null) {
    field.fail("it has no value", "Write [] to let nobody in, or remove the key.");
  }
  return field.given?.items().map((item) => {
    const rule = scope.text(item);
    return ALLOW_RULE.test(rule) ? rule : item.fail(EXPECTED_ALLOW_RULE);
  });
}
