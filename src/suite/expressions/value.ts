import { isObject } from "../../protocol/json.js";

/** What a reference stands for: `data` for types and lengths, `text` for all else. */
export interface Present {
  data: unknown;
  text: string;
}

export type Value = Present | { absent: string };

export function present(data: unknown, why = "it has no value"): Value {
  if (data === undefined || data === null) {
    return { absent: why };
  }
  return { data, text: typeof data === "string" ? data : JSON.stringify(data) };
}

/** Follows a path such as `packages.local.dir`. A key that holds dots itself is tried first. */
export function dig(root: unknown, path: string): unknown {
  const child = (parent: unknown, key: string): unknown =>
    (isObject(parent) || Array.isArray(parent)) && Object.hasOwn(parent, key) ? Reflect.get(parent, key) : undefined;
  return child(root, path) ?? path.split(".").reduce(child, root);
}
