import { statSync } from "node:fs";
import { readIfPresent } from "../../../../system/files.js";
import { type Host, SOCKET_FOLDERS } from "./hosts.js";

const FIELD = String.raw`((?:\\.|[^:\\])*)`;
/** `host:port:database:user:password` */
const LINE = new RegExp(`^${Array(5).fill(FIELD).join(":")}`);

const withoutEscapes = (field: string): string => field.replace(/\\(.)/g, "$1");

/** Looks a password up as libpq does in `~/.pgpass`. It throws if there is none. */
export function passwordFromFile(file: string, host: Host, database: string, user: string): string {
  const status = statSync(file, { throwIfNoEntry: false });
  if (status && (!status.isFile() || (status.mode & 0o077) !== 0)) {
    throw new Error(`the server asks for a password, and ${file} is ignored because it is not a file with mode 0600`);
  }

  const names = SOCKET_FOLDERS.includes(host.name) ? [host.name, "localhost"] : [host.name];
  const wanted = [names, [String(host.port)], [database], [user]];
  for (const line of (readIfPresent(file) ?? "").split(/\r?\n/)) {
    const fields = line.startsWith("#") ? undefined : LINE.exec(line)?.slice(1);
    const matches = (values: string[], n: number): boolean => {
      const field = fields?.[n] ?? "";
      return field === "*" || values.includes(withoutEscapes(field));
    };
    if (fields?.[4] && wanted.every(matches)) {
      return withoutEscapes(fields[4]);
    }
  }
  throw new Error(`the server asks for a password, and neither DATABASE_URL, PGPASSWORD nor ${file} has one`);
}
