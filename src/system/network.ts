import { BlockList, isIP } from "node:net";
import { type NetworkInterfaceInfo, networkInterfaces } from "node:os";

type Family = "IPv4" | "IPv6";

/** The addresses at which other machines may reach this one. A link-local one is of no use without its interface. */
export function outwardAddresses(): NetworkInterfaceInfo[] {
  const addresses = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return addresses.filter(({ internal, scopeid }) => !internal && !scopeid);
}

/** One of those. Of several, it is the one in the same subnet as `peer`, or else the first. */
export function ownAddress(family: Family, peer = ""): string | undefined {
  const addresses = outwardAddresses().filter((each) => each.family === family);
  return (addresses.find((each) => isInSubnet(peer, each)) ?? addresses[0])?.address;
}

function isInSubnet(host: string, { address, cidr, family }: NetworkInterfaceInfo): boolean {
  if (!cidr || family !== `IPv${isIP(host)}`) {
    return false;
  }
  const type = family === "IPv4" ? "ipv4" : "ipv6";
  const subnet = new BlockList();
  subnet.addSubnet(address, Number(cidr.split("/")[1]), type);
  return subnet.check(host, type);
}
