import { existsSync } from "node:fs";
import { join } from "node:path";
import { parseYaml } from "../../../stack/document.js";
import { shellWord } from "../../../system/terminal.js";
import { readTextFile } from "../../../system/text-file.js";
import { shown } from "../paths.js";

/** A key that holds a credential or the path of one, a URL with a password, or a variable that a build does not have. */
const PRIVATE_LINE = /auth|token|password|secret|username|\b(key|cert|ca)(file)?\b|\/\/[^/\s]*@|\$\{/i;
const PRIVATE_KEY = /^(npmAuth|npmAlwaysAuth|https(Ca|Cert|Key)|caFilePath)/;
const PRIVATE_VALUE = /\/\/[^/\s]*@|\$\{/;

interface Settings {
  lines: string[];
  hadCredentials: boolean;
}

const READERS: Record<string, (file: string) => Settings> = {
  ".npmrc": readLines,
  ".yarnrc": readLines,
  ".yarnrc.yml": readYaml,
};

/**
 * Shell commands that write a package manager's settings in an image, without their credentials. The files themselves
 * are never copied, so a token that is added later cannot get in either.
 */
export function writeSettings(folder: string, warnings: string[]): string[] {
  return Object.entries(READERS).flatMap(([name, read]) => {
    const file = join(folder, name);
    if (!existsSync(file)) {
      return [];
    }
    const { lines, hadCredentials } = read(file);
    if (hadCredentials) {
      warnings.push(
        `The credentials in ${shown(file)} stay out of images. If the install needs them, give it a build secret.`,
      );
    }
    return lines.length > 0 ? [`printf '%s\\n' ${lines.map(shellWord).join(" ")} > ${name}`] : [];
  });
}

function readLines(file: string): Settings {
  const written = readTextFile(file)
    .split("\n")
    .map((line) => line.trim())
    .filter((line) => /^[^#;]/.test(line));
  const lines = written.filter((line) => !PRIVATE_LINE.test(line));
  return { lines, hadCredentials: lines.length < written.length };
}

/** The result is one line of JSON, which is YAML too. */
function readYaml(file: string): Settings {
  let hadCredentials = false;
  const settings = parseYaml(readTextFile(file), shown(file)).typed?.() ?? {};
  const json = JSON.stringify(settings, (key, value: unknown) => {
    const isPrivate = PRIVATE_KEY.test(key) || (typeof value === "string" && PRIVATE_VALUE.test(value));
    hadCredentials ||= isPrivate;
    return isPrivate ? undefined : value;
  });
  return { lines: [json], hadCredentials };
}
