import { lookup } from "node:dns/promises";
import { BlockList, isIP } from "node:net";
import { isLoopback, unbracket } from "../protocol/addresses.js";

const PRIVATE_RANGES = [
  ...["0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12"],
  ...["192.0.0.0/24", "192.168.0.0/16", "198.18.0.0/15", "224.0.0.0/3"],
  ...["::/127", "fc00::/7", "fe80::/10", "fec0::/10", "ff00::/8"],
];

const familyOf = (address: string): "ipv4" | "ipv6" => (address.includes(":") ? "ipv6" : "ipv4");

/** Whether an IP address is one that the public internet cannot reach. IPv4 addresses in IPv6 form count as IPv4. */
export function isPrivateAddress(address: string): boolean {
  const ranges = new BlockList();
  for (const range of PRIVATE_RANGES) {
    const [network = "", bits] = range.split("/");
    ranges.addSubnet(network, Number(bits), familyOf(network));
  }
  return ranges.check(address, familyOf(address));
}

/** A name that does not resolve here is not private: a proxy may know it, and otherwise the request fails anyway. */
export async function isPrivateHost(hostname: string): Promise<boolean> {
  const host = unbracket(hostname);
  if (isLoopback(host)) {
    return true;
  }
  const addresses = isIP(host) ? [{ address: host }] : await lookup(host, { all: true }).catch(() => []);
  return addresses.some(({ address }) => isPrivateAddress(address));
}
