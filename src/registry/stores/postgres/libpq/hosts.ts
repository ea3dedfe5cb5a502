import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import type { Settings } from "../../../connection-string.js";
import { invalidSetting } from "./settings.js";

/** One server to try. */
export interface Host {
  /** A name, an IP address or the folder of a Unix socket. The certificate and the password file go by it. */
  name: string;
  /** If set, it is dialled in place of the name. */
  address?: string;
  port: number;
}

const DEFAULT_PORT = 5432;
/** libpq has one of these built in, depending on who built it. */
export const SOCKET_FOLDERS = ["/var/run/postgresql", "/tmp"];

/** A leading @ stands for Linux's abstract namespace. */
export const isSocket = ({ name, address }: Host): boolean => !address && /^[/@]/.test(name);

export function socketPath({ name, port }: Host): string {
  return join(name, `.s.PGSQL.${port}`).replace(/^@/, "\0");
}

/** Pairs the lists in `host`, `hostaddr` and `port`. A host without a name is this machine. */
export function hostsOf(settings: Settings): Host[] {
  const listOf = (text: string | undefined): string[] => text?.split(",").map((item) => item.trim()) ?? [];
  const names = listOf(settings.host);
  const addresses = listOf(settings.hostaddr);
  const ports = listOf(settings.port);
  const count = Math.max(names.length, addresses.length, 1);
  if (names.length > 0 && addresses.length > 0 && names.length !== addresses.length) {
    throw invalidSetting(`host has ${names.length} entries and hostaddr has ${addresses.length}`);
  }
  if (ports.length > 1 && ports.length !== count) {
    throw invalidSetting(`there are ${ports.length} ports for ${count} hosts`);
  }

  return Array.from({ length: count }, (_, n) => {
    const address = addresses[n] || undefined;
    const port = Number((ports.length === 1 ? ports[0] : ports[n]) || DEFAULT_PORT);
    if (!Number.isInteger(port) || port < 1 || port > 65_535) {
      throw invalidSetting("port must be a number from 1 to 65535");
    }
    if (address && !isIP(address)) {
      throw invalidSetting("hostaddr must be an IP address");
    }
    return { name: names[n] || address || "", address, port };
  });
}

/** For a host without a name, the default sockets that exist now, and then loopback. */
export function expandDefault(host: Host): Host[] {
  if (host.name) {
    return [host];
  }
  // Anyone can make a socket in /tmp, so it comes last, and not at all where the system has a folder for them.
  const [systemFolder = "", sharedFolder = ""] = SOCKET_FOLDERS;
  const names = existsSync(systemFolder) ? [systemFolder, "localhost"] : ["localhost", sharedFolder];
  return names.map((name) => ({ ...host, name })).filter((each) => !isSocket(each) || existsSync(socketPath(each)));
}

export function describeHost({ name, port }: Host): string {
  return `${isIP(name) === 6 ? `[${name}]` : name || "localhost"}:${port}`;
}
