import { isIP } from "node:net";
import { isLoopback, portOf, unbracket } from "../protocol/addresses.js";
import { toLabel } from "../protocol/names.js";
import { DASHBOARD_NAME, REGISTRY_NAME } from "../supervisor/records.js";

const RUNNER =
  /^(npx|npm|pnpm|pnpx|yarn|bunx?|deno|node|tsx|uvx?|pipx|python[\d.]*|java|docker|podman|env|run|exec|dlx)$/;
const FLAG_WITH_VALUE = /^(-[epv]|--(env|env-file|volume|mount|name|network|from|with|directory|python|import))$/;
const MAX_PATH_LENGTH = 1024;
/** Leaves room in a name for a number. */
const MAX_STEM_LENGTH = 56;
const NONDESCRIPT = /^(index|main|server|mcp|cli|dist|build|src|lib|bin|\.*)$/;

/** A name from the program that a command runs: `filesystem` for `npx -y @scope/server-filesystem@1 /tmp`. */
export function nameOfCommand(words: readonly string[]): string {
  const isProgram = (word: string, position: number): boolean =>
    !word.startsWith("-") &&
    !word.includes("=") &&
    !RUNNER.test(word.split("/").at(-1) ?? "") &&
    !FLAG_WITH_VALUE.test(words[position - 1] ?? "");
  const parts = (words.find(isProgram) ?? "")
    .slice(-MAX_PATH_LENGTH)
    .replace(/(?<=.)[@:][^/]*$|\.\w+$/, "")
    .split("/");
  const telling = parts.findLast((part) => !NONDESCRIPT.test(part));
  return telling
    ? toLabel(telling).replace(/^(mcp-)?(server-)?|(-mcp)?(-server)?$/g, "") || "mcp-server"
    : "mcp-server";
}

/** The host, or the port where the host says nothing. */
export function nameOfUrl(url: URL, kind = "mcp"): string {
  const { hostname } = url;
  if (isLoopback(hostname) || isIP(unbracket(hostname))) {
    return `${kind}-${portOf(url)}`;
  }
  return toLabel(hostname.replace(/^(www|mcp|api)\./, ""));
}

/**
 * A name of its own for each key of a client's file, where keys need not be valid names or differ as names. A key that
 * is a free name already keeps it.
 */
export function distinctNames(keys: readonly string[]): string[] {
  const taken = new Set([REGISTRY_NAME, DASHBOARD_NAME]);
  const take = (name: string): string | undefined => (taken.has(name) ? undefined : taken.add(name) && name);
  const exact = keys.map((key) => (toLabel(key) === key ? take(key) : undefined));
  const plain = keys.map((key, position) => exact[position] ?? take(toLabel(key)));
  return keys.map((key, position) => {
    let name = plain[position];
    for (let count = 2; name === undefined; count++) {
      name = take(`${toLabel(toLabel(key).slice(0, MAX_STEM_LENGTH))}-${count}`);
    }
    return name;
  });
}
