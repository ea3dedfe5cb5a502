import { realpathSync } from "node:fs";
import { isSea } from "node:sea";

/** The roles in which meshctl launches itself. `main.ts` handles them before the command line is parsed. */
export type Role =
  "__agent" | "__bridge" | "__dashboard" | "__openapi" | "__plan" | "__registry" | "__supervise" | "__test";

export function selfCommand(role: Role | "gateway"): { command: string; args: string[] } {
  return { command: process.execPath, args: isSea() ? [role] : [realpathSync(process.argv[1] ?? ""), role] };
}
