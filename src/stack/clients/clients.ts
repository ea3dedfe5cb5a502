import { existsSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { isObject } from "../../protocol/json.js";
import type { Field } from "../field.js";
import { claudeCode } from "./claude-code.js";
import type { Client, ClientFile, Listed } from "./client.js";
import { codex } from "./codex.js";
import { COMMON_NOTATION, translateCommon } from "./common.js";
import { Draft } from "./draft.js";
import { gemini } from "./gemini.js";
import { opencode } from "./opencode.js";
import { vsCode } from "./vs-code.js";
import { windsurf } from "./windsurf.js";
import { zed } from "./zed.js";

/** Cline and Roo Code keep the user's servers in the editor's storage. Their entries have only common keys. */
const cline: Client = {
  paths: /\/(cline_)?mcp_settings\.json$/,
  isUserFile: (path) => /\/(globalStorage|\.cline)\//.test(path),
};

/** Claude Desktop, Cursor, Roo Code's `.roo/mcp.json`, and any other file. */
const other: Client = {};

/** The first that recognises a file reads it. */
const CLIENTS = [codex, zed, vsCode, opencode, claudeCode, gemini, windsurf, cline];

/** A file in one of these belongs to the project above it. */
const PROJECT_FOLDERS = [".vscode", ".cursor", ".claude", ".gemini", ".roo", ".zed", ".opencode", ".codex"];

/** A client's file, seen through that client's rules. */
export interface ClientView {
  folder: string;
  servers: Listed[];
  /** An env file that the client reads by itself. */
  envFile: string | undefined;
  /** One of those servers in a stack file's form. */
  translate(server: Listed, notes: string[]): Field;
}

/** The folder that a file's paths start from, unless it is a user's file for all projects. */
export function projectFolderOf(path: string): string {
  const parent = dirname(resolve(path));
  return PROJECT_FOLDERS.includes(basename(parent)) ? dirname(parent) : parent;
}

/** Whether a file's name or form is that of one client in particular. */
export function isOfKnownClient(root: Field): boolean {
  return clientOf(root, resolve(root.document.file)) !== other;
}

export function viewAsClient(root: Field, notes: string[]): ClientView {
  const path = resolve(root.document.file);
  const client = clientOf(root, path);
  const file = { root, path, folder: client.isUserFile?.(path) ? process.cwd() : projectFolderOf(path) };
  file.folder = client.folder?.(file) ?? file.folder;
  return {
    folder: file.folder,
    servers: serversOf(client, file, notes),
    envFile: client.envFiles?.(file).find((envFile) => existsSync(envFile)),
    translate([key, field], entryNotes) {
      const draft = new Draft(field, (name) => client.notation?.(file, name) ?? COMMON_NOTATION);
      client.translate?.(draft, file, key);
      translateCommon(draft, entryNotes);
      return draft.finish();
    },
  };
}

/** A file's name says most, unless its servers stand where only another client puts them. */
function clientOf(root: Field, path: string): Client {
  const byName = CLIENTS.find(({ paths }) => paths?.test(path));
  const byForm = CLIENTS.find(({ recognises }) => recognises?.(root));
  return (byForm === vsCode ? byForm : (byName ?? byForm)) ?? other;
}

function serversOf(client: Client, file: ClientFile, notes: string[]): Listed[] {
  const { root } = file;
  const servers = client.servers?.(file, notes) ?? root.get("mcpServers").entries();
  if (servers.length > 0) {
    return servers;
  }
  // A plugin's file, or a snippet from a server's own page, may have the servers with nothing around them.
  const entries = root.entries().filter(([key]) => key !== "$schema");
  const isServer = ([, field]: Listed): boolean =>
    ["command", "url", "httpUrl", "serverUrl"].some((key) => typeof field.get(key).value === "string");
  const isBare = entries.every(([, field]) => isObject(field.value)) && entries.some(isServer);
  return isBare && client !== codex ? entries : [];
}
