import { accessSync, constants, existsSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import satisfies from "semver/functions/satisfies.js";
import { describeProcesses } from "../supervisor/records.js";
import { findOnPath } from "../system/programs.js";
import type { Check, CheckContext } from "./check.js";

const NODE_RANGE = ">=20.19";
const GROUP_OR_OTHERS = 0o077;

/** The files that mark a kind of project, and the programs that it is run with. */
const TOOLCHAINS = [
  { files: ["pom.xml"], programs: ["java", "mvn"] },
  { files: ["requirements.txt", "pyproject.toml"], programs: ["python3"] },
  { files: ["docker-compose.yml", "compose.yaml"], programs: ["docker"] },
  { files: ["Chart.yaml"], programs: ["helm"] },
];

export const MACHINE_CHECKS: Check[] = [
  {
    id: "node",
    title: "Node.js is recent enough",
    fatal: true,
    remedy: `Install Node.js ${NODE_RANGE}.`,
    problems: ({ nodeVersion }) =>
      satisfies(nodeVersion, NODE_RANGE, { includePrerelease: true }) ? [] : [`This is Node.js ${nodeVersion}.`],
  },
  {
    id: "home",
    title: "The state folder can be written",
    fatal: true,
    remedy: "Correct its owner and mode, or set MCP_MESH_HOME to another folder.",
    problems({ home }) {
      let folder = home.root;
      while (!existsSync(folder)) {
        folder = dirname(folder);
      }
      if (!statSync(folder).isDirectory()) {
        return [`${folder} is not a folder.`];
      }
      return may(folder, constants.W_OK | constants.X_OK) ? [] : [`You may not write in ${folder}.`];
    },
  },
  {
    id: "secrets",
    title: "Keys and tokens are private",
    fatal: false,
    after: "home",
    remedy: "Take away other users' access with `chmod go-rwx`.",
    problems: ({ home, tls }) =>
      [home.pids, join(home.root, "tls", "ca-key.pem"), tls?.source.provider === "file" ? tls.source.key : undefined]
        .filter((path) => path && (statSync(path, { throwIfNoEntry: false })?.mode ?? 0) & GROUP_OR_OTHERS)
        .map((path) => `${path} is open to other users.`),
  },
  {
    id: "state",
    title: "Nothing is left from earlier runs",
    fatal: false,
    after: "home",
    remedy:
      "Read `meshctl logs NAME`. `meshctl start` brings it back, with its registry, and `meshctl stop NAME` clears its record. Delete a corrupt file by hand.",
    problems: ({ home, registryUrl }) => [
      ...describeProcesses(home, registryUrl).flatMap(({ name, status, reason }) => {
        if (status === "dead") {
          return `${name} is recorded as running, but its process is gone.`;
        }
        return status === "failed" || status === "waiting" ? `${name} is down: ${reason}` : [];
      }),
      ...(existsSync(home.root) ? readdirSync(home.root) : [])
        .filter((file) => file.includes(".corrupt-"))
        .map((file) => `${join(home.root, file)} was set aside as corrupt.`),
    ],
  },
  {
    id: "supervisors",
    title: "Every agent that was started here has its supervisor",
    fatal: false,
    after: "home",
    remedy: "Taking over one agent takes over all of that supervisor's. `meshctl man supervision` says more.",
    problems: ({ home, registryUrl }) =>
      describeProcesses(home, registryUrl)
        .filter(({ unsupervised }) => unsupervised)
        .map(({ name, reason }) => `${name} runs, but ${reason}`),
  },
  {
    id: "toolchains",
    title: "The projects here have their toolchains",
    fatal: false,
    remedy: "Install what is missing, or add it to PATH.",
    problems: missingToolchains,
  },
];

/** Looks at the current folder and those in it. Programs are looked for, never run. */
function missingToolchains({ cwd, env }: CheckContext): string[] {
  const folders = [".", ...readdirSync(cwd).filter((name) => !name.startsWith("."))];
  return TOOLCHAINS.flatMap(({ files, programs }) => {
    const paths = folders.flatMap((folder) => files.map((file) => join(folder, file)));
    const marker = paths.find((path) => existsSync(join(cwd, path)));
    const missing = marker ? programs.filter((program) => !findOnPath(program, env)) : [];
    return missing.map((program) => `${marker} needs ${program}, which is not on PATH.`);
  });
}

function may(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}
