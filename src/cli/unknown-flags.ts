import type { Command } from "@oclif/core";

type Flag = Command.Flag.Cached;

/**
 * The first flag that a command does not have, without its value. oclif reads the arguments first, so it would take the
 * word after such a flag for one and complain of that.
 */
export function findUnknownFlag(words: string[], flags: Flag[]): string | undefined {
  const known = new Map(flags.flatMap((flag) => spellingsOf(flag).map((spelling) => [spelling, flag])));
  let isValue = false;
  for (const word of words) {
    // A negative number is an argument.
    if (isValue || !/^-[^\d]/.test(word)) {
      isValue = false;
      continue;
    }
    if (word === "--") {
      return undefined;
    }
    const [typed = ""] = word.split("=");
    const names = typed.startsWith("--") ? [typed] : [...typed.slice(1)].map((letter) => `-${letter}`);
    for (const [position, name] of names.entries()) {
      const flag = known.get(name);
      if (!flag) {
        return typed;
      }
      // Its value is the rest of this word, or else the next one.
      if (flag.type === "option") {
        isValue = typed === word && position === names.length - 1;
        break;
      }
    }
  }
  return undefined;
}

function spellingsOf(flag: Flag): string[] {
  const names = [flag.name, ...(flag.aliases ?? [])];
  const negations = flag.type === "boolean" && flag.allowNo ? names.map((name) => `no-${name}`) : [];
  const letters = [...(flag.char ? [flag.char] : []), ...(flag.charAliases ?? [])];
  return [...[...names, ...negations].map((name) => `--${name}`), ...letters.map((letter) => `-${letter}`)];
}
