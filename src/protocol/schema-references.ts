import type { JsonObject } from "./json.js";

/**
 * Gives the function that follows a `$ref` into this JSON Schema. References can make a small schema stand for a vast
 * one, so once their targets add up to `maxCharacters` they lead to undefined, as do those into other documents.
 */
export function referencesOf(root: JsonObject, maxCharacters: number): (reference: string) => unknown {
  let followed = 0;
  return (reference) => {
    const [document, ...steps] = reference.split("/");
    let node: unknown = document === "#" && followed < maxCharacters ? root : undefined;
    for (const step of steps) {
      const key = step.replaceAll("~1", "/").replaceAll("~0", "~");
      node = typeof node === "object" && node !== null && Object.hasOwn(node, key) ? Reflect.get(node, key) : undefined;
    }
    followed += JSON.stringify(node)?.length ?? 0;
    return node;
  };
}
