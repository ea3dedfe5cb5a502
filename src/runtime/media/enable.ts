// The part of media that every agent loads: which agents this process has, and a route that loads the rest.
import { currentCall } from "../call.js";
import type { Host } from "../host.js";
import type { Member } from "./member.js";

const members = new Set<Member>();

/** Lets the host's code use media, and other agents read the files that it makes. */
export function enableMedia(host: Host): void {
  const { env } = host.config;
  const names = Object.keys(env).filter((name) => name.startsWith("MCP_MESH_MEDIA_"));
  const member = { host, variables: Object.fromEntries(names.map((name) => [name, env[name]])) };
  members.add(member);
  host.onStop(() => members.delete(member));

  host.serve("/media", async (request, response, client) => {
    const { serveMedia } = await import("./route.js");
    await serveMedia(member, request, response, client);
  });
  if (names.some((name) => env[name])) {
    host.beforeStart(checkSettings(member.variables));
  }
}

/** A bad value stops the start, and not the first upload. The store itself is loaded only if it is to be tried. */
async function checkSettings(variables: Member["variables"]): Promise<void> {
  const { readStoreSettings } = await import("./config.js");
  if (readStoreSettings(variables).validate) {
    const { storeFor } = await import("./stores.js");
    await storeFor(variables).backend.check();
  }
}

export function memberOf(host: Host): Member | undefined {
  return [...members].find((member) => member.host === host);
}

/** The member whose call is being served. Outside a call it is the first, and one that listens if there is one. */
export function currentMember(): Member | undefined {
  const call = currentCall.getStore();
  const all = [...members];
  if (!call) {
    return all.find(({ host }) => host.config.enableHttp) ?? all[0];
  }
  const named = all.filter(({ host }) => host.config.name === call.origin.agent);
  return named.find(({ host }) => host.find(call.tool)) ?? named[0];
}
