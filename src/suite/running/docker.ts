import { cp, mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { MeshError } from "../../protocol/errors.js";
import { selfCommand } from "../../supervisor/self.js";
import type { Env } from "../../system/env.js";
import { fileError, isFolder } from "../../system/files.js";
import { MOUNTS } from "../format/mounts.js";
import type { Suite } from "../format/suite.js";
import { artifactsOf, factsOf, type SandboxFactory } from "./sandbox.js";

const DEFAULT_IMAGE = "node:22";
const SUITE = "/suite";
const MESHCTL = "/opt/meshctl";
const REGISTRY_PORT = 8000;
const ANSWER_MS = 30_000;

/** Tests in fresh containers. It fails now if there is no engine. */
export async function containers(
  { folder: suiteFolder, config }: Suite,
  chosenImage: string | undefined,
  env: Env,
): Promise<SandboxFactory> {
  const docker = (...args: string[]) =>
    execa("docker", args, { env, extendEnv: false, reject: false, timeout: ANSWER_MS });
  const engine = await docker("version", "--format", "{{.Server.Version}}");
  if (engine.failed) {
    const reason = engine.code === "ENOENT" ? "it is not installed" : engine.stderr || engine.shortMessage;
    throw new MeshError(`Cannot use Docker: ${reason}`, {
      code: "UNAVAILABLE",
      hint: "Start its engine, or run the tests on this machine with --no-docker.",
    });
  }
  const image = chosenImage ?? config.image ?? DEFAULT_IMAGE;
  if (!/^\w[\w.:/@-]*$/.test(image)) {
    throw new MeshError(`"${image}" is not an image's name.`, { code: "INVALID_INPUT" });
  }
  const { mounts, entrypoint, args } = carryMeshctl();

  return async (test, folder, mark) => {
    const name = mark.toLowerCase().replaceAll("_", "-");
    const copies = Object.entries(artifactsOf(suiteFolder, test)).map(async ([key, source]) => {
      const copy = join(folder, key);
      await mkdir(copy);
      // A link's target is not in the container.
      if (isFolder(source)) {
        await cp(source, copy, { recursive: true, dereference: true }).catch((error) =>
          Promise.reject(fileError("copy", error.path ?? source, error)),
        );
      }
      return bind(copy, MOUNTS[key as keyof typeof MOUNTS]);
    });
    return {
      command: "docker",
      args: [
        ...["run", "--rm", "--interactive", "--init", `--name=${name}`, `--workdir=${MOUNTS.workdir}`],
        ...(config.network ? [`--network=${config.network}`] : []),
        // A volume goes with its container, whereas files that root made in a folder here could not be removed.
        `--mount=type=volume,target=${MOUNTS.workdir}`,
        ...(await Promise.all(copies)),
        bind(suiteFolder, SUITE),
        ...mounts,
        ...[`--entrypoint=${entrypoint}`, image, ...args],
      ],
      scratch: `/tmp/${name}`,
      facts: factsOf(test, REGISTRY_PORT, { ...MOUNTS, suite_path: SUITE }),
      release: async () => void (await docker("rm", "--force", "--volumes", name)),
    };
  };
}

/** How the meshctl that is running gets into a container. */
function carryMeshctl(): { mounts: string[]; entrypoint: string; args: string[] } {
  const { command, args } = selfCommand("__test");
  const [script = "", role] = args;
  if (role) {
    const mounts = ["bin", "dist", "package.json"].map((part) =>
      bind(join(dirname(dirname(script)), part), `${MESHCTL}/${part}`),
    );
    return { mounts, entrypoint: "node", args: [`${MESHCTL}/bin/run.js`, role] };
  }
  // The single executable runs only on the system that it was built for. Elsewhere the image must bring its own.
  if (process.platform !== "linux") {
    return { mounts: [], entrypoint: "meshctl", args };
  }
  return { mounts: [bind(command, `${MESHCTL}/meshctl`)], entrypoint: `${MESHCTL}/meshctl`, args };
}

/** The value is a line of CSV, so a path with a comma must be quoted. */
function bind(source: string, target: string): string {
  return `--mount=type=bind,"source=${source.replaceAll('"', '""')}",target=${target},readonly`;
}
