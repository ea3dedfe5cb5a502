import { isObject } from "../../protocol/json.js";
import type { Field } from "../field.js";
import { inputVariable, STACK_NOTATION } from "../references.js";
import type { Client, ClientFile } from "./client.js";
import { COMMON_NOTATION } from "./common.js";

/** VS Code's `mcp.json`, or its `settings.json`. Any file with `inputs` is read by these rules. */
export const vsCode: Client = {
  recognises: (root) => blocksOf(root, "servers").some(isServerBlock) || root.get("inputs").given !== undefined,
  servers: ({ root }) => [root.get("mcpServers"), ...blocksOf(root, "servers")].flatMap((block) => block.entries()),

  notation: (file) => ({
    pattern: STACK_NOTATION.pattern,
    read(match, field) {
      const [, escaped, written = ""] = match;
      const [, kind, name = ""] = (!escaped && /^(input|command|config|workspaceFolder):(.+)$/.exec(written)) || [];
      if (kind === "input") {
        return { variable: inputVariable(name), fallback: defaultOf(name, file, field) };
      }
      if (kind && !name.startsWith("-")) {
        field.fail(`only VS Code can fill in a \${${kind}:…}`, "Write the value out, or use a variable.");
      }
      return COMMON_NOTATION.read(match, field);
    },
  }),
};

function blocksOf(root: Field, key: string): Field[] {
  return [root.get(key), root.get("mcp").get(key), root.get(`mcp.${key}`)];
}

/** In opencode's file, `mcp.servers` would be one server of that name. */
function isServerBlock(block: Field): boolean {
  return isObject(block.value) && typeof block.get("type").value !== "string";
}

function defaultOf(id: string, { root }: ClientFile, usedAt: Field): string | undefined {
  const inputs = blocksOf(root, "inputs").flatMap((block) => block.items());
  const idOf = (input: Field): string => input.get("id").given?.text() ?? "";
  // One server's key must not go to another.
  const twin = inputs.map(idOf).find((other) => other !== id && inputVariable(other) === inputVariable(id));
  if (twin !== undefined) {
    usedAt.fail(`the inputs "${id}" and "${twin}" would both come from ${inputVariable(id)}`, "Rename one of them.");
  }
  const input = inputs.find((each) => idOf(each) === id);
  return input?.get("default").given?.text();
}
