import type { StandardSchemaV1 } from "@standard-schema/spec";

const MAX_ISSUES_SHOWN = 5;
const MAX_MESSAGE_LENGTH = 500;
export const MANY_VALUES = 1000;

/** Options for zod's `safeParse`. An issue costs a hundred times its value's size, so a large input stops at the first. */
export function thriftFor(input: unknown): object | undefined {
  return holdsMoreThan(MANY_VALUES, input) ? { abortEarly: true } : undefined;
}

export function holdsMoreThan(count: number, input: unknown): boolean {
  const pending = [input];
  for (const value of pending) {
    if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) continue;
    const children = Array.isArray(value) ? value : Object.values(value);
    if (pending.length + children.length > count) return true;
    for (const child of children) pending.push(child);
  }
  return false;
}

/** Validation issues as one line that names each field: `tools[0].name: expected string`. */
export function describeIssues(issues: readonly StandardSchemaV1.Issue[]): string {
  const shown = issues.slice(0, MAX_ISSUES_SHOWN).map(({ path, message }) => {
    const text = path?.length ? `${fieldName(path)}: ${message}` : message;
    return text.length > MAX_MESSAGE_LENGTH ? `${text.slice(0, MAX_MESSAGE_LENGTH)}…` : text;
  });
  if (issues.length > shown.length) shown.push(`and ${issues.length - shown.length} more`);
  return shown.join("; ");
}

function fieldName(path: NonNullable<StandardSchemaV1.Issue["path"]>): string {
  return path
    .map((segment) => (typeof segment === "object" ? segment.key : segment))
    .map((key, index) => (typeof key === "number" ? `[${key}]` : `${index > 0 ? "." : ""}${String(key)}`))
    .join("");
}
