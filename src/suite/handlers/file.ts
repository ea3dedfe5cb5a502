import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { fileError } from "../../system/files.js";
import { readTextFile } from "../../system/text-file.js";
import { failed, type Handler, passed } from "./handler.js";

const OPERATIONS = ["exists", "read", "write", "delete", "mkdir"];

export const file: Handler<{ path: string; operation?: string; content?: string }> = {
  keys: { path: "text", operation: OPERATIONS, content: "text" },
  needs: ({ operation }) => ["path", ...(operation === "write" ? ["content"] : [])],
  async run({ path: given, content, operation = content === undefined ? "exists" : "write" }, { cwd }) {
    // An empty path would mean the working folder itself.
    if (!given.trim()) {
      return failed("the path is empty");
    }
    const path = resolve(cwd, given);
    if (operation === "exists") {
      return existsSync(path) ? passed("true") : failed(`${path} does not exist`);
    }
    if (operation === "read") {
      return passed(readTextFile(path));
    }
    if (!OPERATIONS.includes(operation)) {
      return failed(`there is no operation "${operation}"`);
    }
    try {
      if (operation === "delete") {
        rmSync(path, { recursive: true, force: true });
      } else {
        mkdirSync(operation === "mkdir" ? path : dirname(path), { recursive: true });
      }
      if (operation === "write") {
        writeFileSync(path, content ?? "");
      }
      return passed();
    } catch (error) {
      throw fileError(operation === "mkdir" ? "create" : operation, path, error);
    }
  },
};
