import { isIP } from "node:net";
import { isLoopback, portOf, unbracket } from "../protocol/addresses.js";
import { toLabel } from "../protocol/names.js";

const RUNNER =
  /^(npx|npm|pnpm|pnpx|yarn|bunx?|deno|node|tsx|uvx?|pipx|python[\d.]*|java|docker|podman|env|run|exec|dlx)$/;
const FLAG_WITH_VALUE = /^(-[epv]|--(env|env-file|volume|mount|name|network|from|with|directory|python|import))$/;
const MAX_PATH_LENGTH = 1024;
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
export function nameOfUrl(url: URL): string {
  const { hostname } = url;
  if (isLoopback(hostname) || isIP(unbracket(hostname))) {
    return `mcp-${portOf(url)}`;
  }
  return toLabel(hostname.replace(/^(www|mcp|api)\./, ""));
}
