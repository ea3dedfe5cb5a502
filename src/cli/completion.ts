import type { Command } from "@oclif/core";

export const SHELLS = ["bash", "zsh", "fish"] as const;
export type Shell = (typeof SHELLS)[number];

/** Commands whose argument is the name of something that was started here. */
const TAKE_A_NAME = ["stop", "restart", "scale", "canary", "logs", "status", "audit"];
/** Prints those names. The records are read in place, because running meshctl at each Tab would be felt. */
const LIST_NAMES = `ls "\${MCP_MESH_HOME:-$HOME/.mcp-mesh}/pids" 2>/dev/null | sed -n "s/[.]pid\\$//p"`;

interface Entry {
  id: string;
  summary: string;
  flags: string[];
  /** The fixed choices of its first argument. */
  choices: readonly string[];
}

export function completionScript(shell: Shell, commands: readonly Command.Loadable[]): string {
  const entries = commands.map(({ id, summary = "", flags, args }) => ({
    id,
    summary,
    flags: Object.values(flags).flatMap(({ name, hidden }) => (hidden ? [] : name)),
    choices: Object.values(args)[0]?.options ?? [],
  }));
  if (shell === "fish") {
    return fish(entries);
  }
  return shell === "zsh" ? `autoload -U +X bashcompinit && bashcompinit\n${bash(entries)}` : bash(entries);
}

function bash(entries: Entry[]): string {
  const cases = entries.map(({ id, flags, choices }) => {
    const words = TAKE_A_NAME.includes(id) ? `$(${LIST_NAMES})` : choices.join(" ");
    return `    ${id}) flags="${flags.map((flag) => `--${flag}`).join(" ")}"; offer="${words}" ;;`;
  });
  return `_meshctl() {
  local typed="\${COMP_WORDS[COMP_CWORD]}" flags="--help --version" offer="${entries.map(({ id }) => id).join(" ")}"
  [ "$COMP_CWORD" -gt 1 ] && case "\${COMP_WORDS[1]}" in
${cases.join("\n")}
  esac
  case "$typed" in -*) offer="$flags" ;; esac
  COMPREPLY=($(compgen -W "$offer" -- "$typed"))
}
complete -o default -F _meshctl meshctl`;
}

function fish(entries: Entry[]): string {
  const quoted = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
  const lines = entries.flatMap(({ id, summary, flags, choices }) => {
    const within = `complete -c meshctl -n '__fish_seen_subcommand_from ${id}'`;
    const words = TAKE_A_NAME.includes(id) ? `(sh -c ${quoted(LIST_NAMES)})` : choices.join(" ");
    return [
      `complete -c meshctl -f -n __fish_use_subcommand -a ${id} -d ${quoted(summary)}`,
      `${within} ${flags.map((flag) => `-l ${flag}`).join(" ")}`,
      ...(words ? [`${within} -f -a ${quoted(words)}`] : []),
    ];
  });
  return lines.join("\n");
}
