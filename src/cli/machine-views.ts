import { formatDuration } from "../protocol/durations.js";
import type { InviteReply, MachineSummary } from "../protocol/machines.js";
import { shellWord } from "../system/terminal.js";
import { table } from "./table.js";

export function joinLine({ token, fingerprint }: InviteReply, urls: readonly string[]): string {
  return ["meshctl", "join", urls.join(), "--token", token, "--ca-fingerprint", fingerprint].map(shellWord).join(" ");
}

export function inviteAsVariables({ token, fingerprint }: InviteReply): string {
  return ["MCP_MESH_TLS_PROVIDER=join", `MCP_MESH_JOIN_TOKEN=${token}`, `MCP_MESH_CA_FINGERPRINT=${fingerprint}`].join(
    "\n",
  );
}

/** What the inviter should know beside the token. */
export function inviteNotes(
  { name, expires, loopback_agents }: InviteReply,
  { reusable, isReachable }: { reusable: boolean; isReachable: boolean },
): string[] {
  const uses = reusable ? "any number of times" : "once";
  const until = expires ? `until ${expires.replace(/\.\d+Z$/, "Z")}` : "with no end";
  const notes = [`Keep the token secret. It works ${uses}, ${until}. \`meshctl machine revoke ${name}\` withdraws it.`];
  if (!isReachable) {
    notes.push(
      "Warning: the registry listens only on loopback, so no other machine can reach it. " +
        "Run `meshctl stop`, start the mesh again with HOST=0.0.0.0, and make a new invite.",
    );
  } else if (loopback_agents.length > 0) {
    notes.push(
      `Warning: other machines cannot call ${loopback_agents.join(", ")}, which listen only on loopback. Stop and start them again.`,
    );
  }
  return notes;
}

export function machinesView(machines: readonly MachineSummary[]): string {
  const ago = (time: string): string => formatDuration(Date.now() - Date.parse(time));
  const rows = machines.map(({ name, kind, status, agents, may_run, invite, created, expires }) => [
    name,
    kind,
    status,
    agents,
    may_run?.join(",") ?? "any",
    invite ?? "-",
    ago(created),
    expires && status === "active" ? `in ${formatDuration(Date.parse(expires) - Date.now())}` : "-",
  ]);
  return rows.length > 0
    ? table(["NAME", "KIND", "STATUS", "AGENTS", "MAY RUN", "INVITE", "AGE", "EXPIRES"], rows)
    : "No machine has joined. `meshctl invite` adds one.";
}
