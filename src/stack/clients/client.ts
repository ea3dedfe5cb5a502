import type { Field } from "../field.js";
import type { Notation } from "../references.js";
import type { Draft } from "./draft.js";

/** A client's configuration file. */
export interface ClientFile {
  root: Field;
  /** Absolute. */
  path: string;
  /** Where its servers' paths start. */
  folder: string;
}

export type Listed = [key: string, field: Field];

/** One MCP client's rules. What it leaves out is as in most clients. */
export interface Client {
  /** Matches the path of a file that is this client's. */
  paths?: RegExp;
  /** Whether a file under any other name has this client's form. */
  recognises?(root: Field): boolean;
  /** Whether the file serves all of a user's projects, so that paths start from the current folder. */
  isUserFile?(path: string): boolean;
  /** The folder that paths start from, if the file itself says. */
  folder?(file: ClientFile): string;
  /** Its servers, less those that are switched off somewhere other than in their own entry. Default: `mcpServers`. */
  servers?(file: ClientFile, notes: string[]): Listed[];
  /** Env files that the client reads by itself. The first that exists counts. */
  envFiles?(file: ClientFile): string[];
  /** How variables are written under this key of a stack file's entry. Default: as in a stack file. */
  notation?(file: ClientFile, key: string): Notation;
  /** Takes the keys of an entry that only this client has. */
  translate?(draft: Draft, file: ClientFile, key: string): void;
}

/** Whether any entry of `mcpServers` has one of these keys. */
export function someServerHas(root: Field, keys: readonly string[]): boolean {
  const servers = root.get("mcpServers").entries();
  return servers.some(([, server]) => keys.some((key) => server.get(key).given));
}

export function textsIn(list: Field): string[] {
  return list.oneOrMore().map((item) => item.text());
}
