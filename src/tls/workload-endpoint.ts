import { MeshError } from "../protocol/errors.js";

/** Where the SPIFFE Workload API listens: the path of a Unix socket, or a TCP address. */
export type WorkloadEndpoint = string | { host: string; port: number };

const DEFAULT_SOCKET = "/run/spire/agent/sockets/agent.sock";
/** `unix:///path` or `unix:/path`, with no host, query or fragment. */
const UNIX_URI = /^unix:(?:\/\/)?(\/[^/?#][^?#]*)$/i;
/** The standard allows only an IP address as the host. */
const TCP_URI = /^tcp:\/\/(?:(\d+(?:\.\d+){3})|\[([\da-f:.]+)\]):([1-9]\d*)$/i;

/** Takes the values of MCP_MESH_SPIRE_SOCKET and SPIFFE_ENDPOINT_SOCKET, of which the first wins. */
export function readWorkloadEndpoint(own: string | undefined, standard: string | undefined): WorkloadEndpoint {
  if (own) {
    // Our own variable also takes a relative path, and takes a path as it is written.
    return /^tcp:/i.test(own) ? parseUri(own, "MCP_MESH_SPIRE_SOCKET") : own.replace(/^unix:(\/\/)?/, "");
  }
  if (standard) {
    return standard.startsWith("/") ? standard : parseUri(standard, "SPIFFE_ENDPOINT_SOCKET");
  }
  return DEFAULT_SOCKET;
}

function parseUri(uri: string, variable: string): WorkloadEndpoint {
  const [, ipv4, ipv6, port] = TCP_URI.exec(uri) ?? [];
  const host = ipv4 ?? ipv6;
  if (host && URL.canParse(`http://${uri.slice("tcp://".length)}`)) {
    return { host, port: Number(port) };
  }
  const [, escaped] = UNIX_URI.exec(uri) ?? [];
  const path = escaped && unescapePath(escaped);
  if (path) {
    return path;
  }
  throw new MeshError(`${variable} is not the address of a Workload API.`, {
    code: "INVALID_CONFIG",
    hint: "Write it like unix:///run/spire/agent.sock or tcp://127.0.0.1:8081.",
  });
}

function unescapePath(path: string): string | undefined {
  try {
    return decodeURIComponent(path);
  } catch {
    return undefined;
  }
}
