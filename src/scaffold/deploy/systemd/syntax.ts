// Text as a unit file must spell it. systemd reads each kind of setting by different rules.
import { printableJson } from "../../../system/terminal.js";
import { invalid } from "../../options.js";

/** systemd refuses quotes and backslashes in a program's path, and does not read `$$` there as `$`. */
const UNFIT_FOR_PROGRAM = /["'\\$]/;

/** The value of `ExecStart=` and its like. */
export function commandLine([program = "", ...args]: string[]): string {
  const launcher = UNFIT_FOR_PROGRAM.test(program) ? ["/bin/sh", "-c", 'exec "$@"', "sh"] : [];
  const words = [...launcher, program, ...args];
  return words.map((word) => quoted(word).split("$").join("$$")).join(" ");
}

/** The value of `Environment=`, in which a `$` means nothing. */
export function assignment(variable: string, value: string): string {
  return quoted(`${variable}=${value}`);
}

/** The value of `WorkingDirectory=`, which knows no quotes or escapes. */
export function folderValue(path: string): string {
  // At the end of a line, a space would be dropped and a backslash would join the next line to it.
  return withoutSpecifiers(/[ \\]$/.test(path) ? `${path}/` : path);
}

function quoted(text: string): string {
  const word = withoutSpecifiers(text);
  return /^[\w./:=,@+-]+$/.test(word) ? word : `"${word.replace(/["\\]/g, "\\$&")}"`;
}

function withoutSpecifiers(text: string): string {
  if (/\p{Cc}/u.test(text)) {
    throw invalid(
      `A systemd unit cannot hold ${printableJson(text)}, which has a line break or another control character.`,
      "Rename that file or folder.",
    );
  }
  return text.replaceAll("%", "%%");
}
