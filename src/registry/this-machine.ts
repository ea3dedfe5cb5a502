import { hostname } from "node:os";
import { isLoopback, isWildcard, unbracket } from "../protocol/addresses.js";
import { outwardAddresses } from "../system/network.js";
import { bootId } from "../system/processes.js";
import type { Machine } from "./stores/store.js";

export function thisMachine(): Machine {
  return { hostname: hostname(), boot: bootId() };
}

/** Whether an agent that advertises this host runs on the registry's machine. No name is looked up. */
export function isThisMachine(host: string): boolean {
  if (isLoopback(host) || isWildcard(host)) {
    return true;
  }
  const wanted = unbracket(host).toLowerCase();
  const name = hostname().toLowerCase();
  return wanted === name || wanted === `${name}.local` || outwardAddresses().some(({ address }) => address === wanted);
}
