import { ToolError } from "./errors.js";
import { isSameJson } from "./exact-json.js";
import type { JsonObject } from "./json.js";
import { LIMITS } from "./limits.js";

/**
 * Reads a list of an MCP server to its end. The entries stand under `key` in each page. An empty cursor is a cursor too,
 * but some servers mean the end by it, and answer it with their first page again or with an error.
 */
export async function readAllPages(
  request: (params: JsonObject) => Promise<JsonObject>,
  key: string,
): Promise<unknown[]> {
  const pages: unknown[][] = [];
  let cursor: unknown;
  for (;;) {
    let page: JsonObject;
    try {
      page = await request(cursor === undefined ? {} : { cursor });
    } catch (error) {
      if (cursor === "") {
        return pages.flat();
      }
      throw error;
    }
    const entries = Array.isArray(page[key]) ? page[key] : [];
    const next = page.nextCursor ?? undefined;
    if (cursor === "" && isSameJson(entries, pages[0])) {
      return pages.flat();
    }
    pages.push(entries);
    if (next === undefined || next === cursor) {
      return pages.flat();
    }
    if (pages.length === LIMITS.listPages) {
      throw new ToolError(`The list of ${key} has more than ${LIMITS.listPages} pages.`);
    }
    cursor = next;
  }
}
