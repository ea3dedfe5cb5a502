import { MeshError, messageOf } from "../protocol/errors.js";

/** A reason why one server of a client's file does not run as the file says. A server may have several. It is plain data. */
export interface LeftOut {
  name: string;
  message: string;
  hint?: string | undefined;
  /** The file that lists it. */
  stack?: string | undefined;
  /** It runs on with the settings of an earlier start. */
  keepsRunning?: boolean;
}

export function leftOutFor(name: string, error: unknown, stack?: string): LeftOut {
  return { name, message: messageOf(error), hint: error instanceof MeshError ? error.hint : undefined, stack };
}

/** One error that lists them all. `othersRun` says that the rest of the file has started. */
export function leftOutError(problems: readonly LeftOut[], othersRun = false): MeshError {
  const lines = problems.flatMap(({ message, hint }, position) => {
    const isRepeated = hint === problems[position + 1]?.hint;
    return [`- ${message.replaceAll("\n", "\n  ")}`, ...(hint && !isRepeated ? [`  ${hint}`] : [])];
  });
  const absent = problems.filter(({ keepsRunning }) => !keepsRunning);
  const kept = problems.filter(({ keepsRunning }) => keepsRunning);
  const clauses = [
    ...clauseFor(absent, "is left out", "are left out"),
    ...clauseFor(kept, "keeps running as it was", "keep running as they were"),
  ];
  const heading = `${clauses.join(", and ")}:`;
  return new MeshError([heading, ...lines].join("\n"), {
    code: "START_FAILED",
    hint: othersRun ? "The others are running. Start the file again once this is mended." : undefined,
  });
}

function clauseFor(problems: readonly LeftOut[], ofOne: string, ofSeveral: string): string[] {
  const names = [...new Set(problems.map(({ name }) => name))];
  return names.length === 0 ? [] : [`${names.join(", ")} ${names.length === 1 ? ofOne : ofSeveral}`];
}
