import { resolve } from "node:path";
import { parseEnvFile } from "../../system/env-file.js";
import { replaceFile } from "../../system/files.js";
import { readTextFile } from "../../system/text-file.js";
import { failed, type Handler, passed } from "./handler.js";

export const secrets: Handler<{ target: string; keys?: string[]; source?: string }> = {
  keys: { target: "text", keys: "list", source: "text" },
  needs: () => ["target"],
  async run({ target, keys, source }, { cwd, secrets: { values, filed } }) {
    const names = keys ?? filed;
    const missing = names.filter((name) => !Object.hasOwn(values, name));
    if (missing.length > 0) {
      return failed(`neither secrets.env nor the environment has ${missing.join(", ")}`);
    }
    const template = source ? `${readTextFile(resolve(cwd, source)).trimEnd()}\n` : "";
    const lines = names.map((name) => assignment(name, values[name] ?? ""));
    replaceFile(resolve(cwd, target), template + lines.join(""));
    return passed(`Wrote ${names.length} secrets to ${target}\n`);
  },
};

/** Bare where it can be, because some readers of env files keep the quotes. */
function assignment(name: string, value: string): string {
  const quotes = [...(/^[\w.,:/@%+=-]*$/.test(value) ? [""] : []), "'", '"', "`"];
  const line = quotes
    .filter((quote) => !quote || !value.includes(quote))
    .map((quote) => `${name}=${quote}${value}${quote}\n`)
    .find((each) => parseEnvFile(each, name)[name] === value);
  if (line) {
    return line;
  }
  throw new Error(`the value of ${name} cannot be written in an env file`);
}
