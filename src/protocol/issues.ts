import type { StandardSchemaV1 } from "@standard-schema/spec";

const MAX_ISSUES_SHOWN = 5;
const MAX_MESSAGE_LENGTH = 500;
export const MANY_VALUES = 1000;

/**
 * Options for zod's `safeParse`. Each issue that zod records takes about a hundred times the memory of its value, so
 * the check of a large input stops at the first.
 */
export function parseOptionsFor(input: unknown): object | undefined {
  return holdsMoreThan(MANY_VALUES, input) ? { abortEarly: true } : undefined;
}

/** Whether `input` has more than `count` values in it, at any depth. */
export function holdsMoreThan(count: number, input: unknown): boolean {
  // The loop also visits the containers that it adds.
  const containers = isContainer(input) ? [input] : [];
  let values = 1;
  for (const container of containers) {
    const children: unknown[] = Array.isArray(container) ? container : Object.values(container);
    values += children.length;
    if (values > count) {
      return true;
    }
    for (const child of children) {
      if (isContainer(child)) {
        containers.push(child);
      }
    }
  }
  return false;
}

function isContainer(value: unknown): value is object {
  return typeof value === "object" && value !== null && !ArrayBuffer.isView(value);
}

/** Validation issues as one line that names each field: `tools[0].name: expected string`. */
export function describeIssues(issues: readonly StandardSchemaV1.Issue[]): string {
  const shown = issues.slice(0, MAX_ISSUES_SHOWN).map(({ path, message }) => {
    const text = path?.length ? `${fieldName(path)}: ${message}` : message;
    return text.length > MAX_MESSAGE_LENGTH ? `${text.slice(0, MAX_MESSAGE_LENGTH)}…` : text;
  });
  if (issues.length > shown.length) {
    shown.push(`and ${issues.length - shown.length} more`);
  }
  return shown.join("; ");
}

function fieldName(path: NonNullable<StandardSchemaV1.Issue["path"]>): string {
  const parts = path.map((segment, index) => {
    const key = typeof segment === "object" ? segment.key : segment;
    if (typeof key === "number") {
      return `[${key}]`;
    }
    return index === 0 ? String(key) : `.${String(key)}`;
  });
  return parts.join("");
}
