import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import { unbracket } from "../protocol/addresses.js";
import { readBytes } from "../system/files.js";

/**
 * Gives the TLS options for each node of the Redis at a URL, or undefined without TLS. The parameters that name
 * files are those of redis-py's URLs.
 */
export function redisTls(url: URL): (host: string) => ConnectionOptions | undefined {
  if (url.protocol !== "rediss:") {
    return () => undefined;
  }
  const read = (parameter: string): Buffer | undefined => {
    const path = url.searchParams.get(parameter);
    return path ? readBytes(path) : undefined;
  };
  const cert = read("ssl_certfile");
  const files = { ca: read("ssl_ca_certs"), cert, key: read("ssl_keyfile") ?? cert };
  const named = unbracket(url.hostname);

  return (host) => ({
    ...files,
    servername: [host, named].find((name) => !isIP(name)),
    // The nodes of a cluster often announce bare addresses, and share a certificate for the name in the URL.
    checkServerIdentity: (_name, certificate) =>
      checkServerIdentity(named, certificate) && checkServerIdentity(host, certificate),
  });
}
