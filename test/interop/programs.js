// The programs from conda-forge that the interop tests run. They are installed on first use, under .peers/.
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { peers } from "./peers.js";

const FOLDER = join(peers.folder, "programs");
const PACKAGES = [
  // MCP's conformance suite and Inspector need a newer Node than we do.
  "nodejs=26.10.0",
  "docker-compose=5.5.1",
  "kubernetes-helm=4.2.0",
  "kubernetes-client=1.34.3",
  "kubernetes-server=1.34.3",
  "etcd=3.4.16",
  "vault=2.0.1",
  "seaweedfs=4.18",
];

export const program = (name) => join(FOLDER, "bin", name);

export default async function installPrograms() {
  const [stamp, wanted] = [join(FOLDER, "installed.txt"), PACKAGES.join("\n")];
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) {
    return;
  }
  rmSync(FOLDER, { recursive: true, force: true });
  const flags = ["--quiet", "--yes", "--prefix", FOLDER, "--override-channels", "--channel", "conda-forge"];
  await execa("micromamba", ["create", ...flags, ...PACKAGES]).catch((error) => {
    throw error.code === "ENOENT" ? new Error("The interop tests need micromamba on the PATH.") : error;
  });
  writeFileSync(stamp, wanted);
}
