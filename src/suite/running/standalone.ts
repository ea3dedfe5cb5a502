import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import { selfCommand } from "../../supervisor/self.js";
import { makePrivateFolder } from "../../system/files.js";
import { endStrays } from "../strays.js";
import { artifactsOf, factsOf, type SandboxFactory } from "./sandbox.js";

/** Below the range that the system hands out, so that no other socket is given the port before the registry takes it. */
const PORTS = [20_000, 32_000] as const;
const PORT_ATTEMPTS = 100;

/** Tests on this machine, each with a folder and a port of its own. */
export function standalone(suite_path: string): SandboxFactory {
  return async (test, folder, mark) => {
    const [workdir, scratch] = [join(folder, "work"), join(folder, "own")];
    makePrivateFolder(workdir);
    const { port, free } = await reservePort();
    return {
      ...selfCommand("__test"),
      folder,
      scratch,
      facts: factsOf(test, port, { workdir, suite_path, ...artifactsOf(suite_path, test) }),
      release: () => endStrays(mark).then(free),
    };
  };
}

/** Holds the UDP port of the same number, which keeps every other run on this machine from choosing it. */
async function reservePort(): Promise<{ port: number; free(): void }> {
  for (let attempt = 0; attempt < PORT_ATTEMPTS; attempt++) {
    const port = randomInt(...PORTS);
    const claim = createSocket("udp4");
    try {
      await once(claim.bind(port, "127.0.0.1"), "listening");
      const probe = createServer().listen(port, "127.0.0.1");
      await once(probe, "listening");
      await once(probe.close(), "close");
      return { port, free: () => void claim.close() };
    } catch {
      claim.close();
    }
  }
  throw new MeshError(`There is no free port from ${PORTS.join(" to ")}.`, { code: "PORT_IN_USE" });
}
