import { randomBytes } from "node:crypto";
import { basename, join, resolve } from "node:path";
import { type Document, isNode } from "yaml";
import { MeshError } from "../../protocol/errors.js";
import { toLabel } from "../../protocol/names.js";
import { parseEnvFile } from "../../system/env-file.js";
import { renderFolder } from "../templates.js";
import { USUAL_PORT } from "./agent-files.js";
import { filesIn } from "./assets.js";
import type { Changes } from "./changes.js";
import { observabilityFiles } from "./grafana.js";
import { parse } from "./merge.js";
import type { FoundAgent } from "./scan.js";

export interface ComposeOptions {
  observability?: boolean;
  "project-name"?: string;
}

export const BACKENDS_FILE = "docker-compose.observability.yml";

/** In the order in which Compose looks for them. A new file gets the name that MCP Mesh gives it. */
const FILE_NAMES = ["compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml"];
const OWN_SERVICES = ["postgres", "registry", "redis", "tempo", "prometheus", "grafana"];
/** Those that the registry, Grafana and Prometheus take on the host. */
const OWN_PORTS = [8000, 3000, 9090];
const OWN_VARIABLES = /^(HOST|REDIS_URL|MCP_MESH_(REGISTRY_URL|HTTP_.*|DISTRIBUTED_.*))$/;

const PROBES = {
  typescript: (url: string) => ["node", "-e", `fetch('${url}').then((r) => process.exit(r.ok ? 0 : 1))`],
  python: (url: string) => ["python", "-c", `import urllib.request as r; r.urlopen('${url}')`],
  java: (url: string) => ["curl", "--fail", "--silent", url],
};

/** Adds a Compose file for the whole mesh. Returns whether that has the services for observability. */
export function planCompose(changes: Changes, agents: FoundAgent[], options: ComposeOptions): boolean {
  const file = FILE_NAMES.find((name) => changes.read(name) !== undefined) ?? "docker-compose.yml";
  const hadBackends = parse(file, changes.base(file)).hasIn(["services", "grafana"]);
  // Leaving a flag out of a later run must not take services away.
  const observability = Boolean(options.observability) || (hadBackends && !changes.force);
  const services = describeServices(agents);
  const project = projectName(changes, file, options);
  const registryProbe = ["CMD", ...PROBES.typescript("http://localhost:8000/ready")];
  const context = { mesh: true, project, observability, services, registryProbe };
  const rendered = renderFolder("deploy/compose", context);

  changes.merge(file, rendered.get("docker-compose.yml") ?? "", joinRegistry);
  if (observability) {
    changes.merge("prometheus.yml", rendered.get("prometheus.yml") ?? "");
    addBackendFiles(changes);
  }
  addPasswords(changes, observability ? ["POSTGRES", "GRAFANA"] : ["POSTGRES"]);
  return observability;
}

/** Adds a Compose file with only what keeps and shows traces, for a mesh that `meshctl start` runs. */
export function planBackends(changes: Changes, options: ComposeOptions): void {
  const project = projectName(changes, BACKENDS_FILE, options, "-observability");
  const context = { mesh: false, project, observability: true, services: [] };
  changes.merge(BACKENDS_FILE, renderFolder("deploy/compose", context).get("docker-compose.yml") ?? "");
  addBackendFiles(changes);
  addPasswords(changes, ["GRAFANA"]);
}

function describeServices(agents: FoundAgent[]): object[] {
  const takenNames = new Set([...OWN_SERVICES, ...agents.map(({ name }) => name)]);
  const takenPorts = new Set(OWN_PORTS);
  return agents.map(({ name, language, port: named, secrets, context, dockerfile, web }) => {
    let service = name;
    if (OWN_SERVICES.includes(name)) while (takenNames.has(service)) service += "-agent";
    const port = named || USUAL_PORT;
    let hostPort = named || (web ? USUAL_PORT : 0);
    while (hostPort > 0 && takenPorts.has(hostPort)) hostPort++;
    takenPorts.add(hostPort);
    return {
      service,
      // Compose would take a `$` for the start of a variable.
      context: (context === "." ? "." : `./${context}`).split("$").join("$$"),
      dockerfile,
      port,
      hostPort,
      secrets: secrets.filter((secret) => !OWN_VARIABLES.test(secret)),
      native: language === "typescript",
      scraped: language === "typescript" && !web,
      probe: ["CMD", ...PROBES[language](`http://localhost:${port}/livez`)],
    };
  });
}

/** Unless asked, it is the name that Compose has used so far, because volumes are found by it. */
function projectName(changes: Changes, file: string, { "project-name": given }: ComposeOptions, ending = ""): string {
  const [, written] = /^name: +["']?([a-z0-9][a-z0-9_-]*)["']?(?: |$)/m.exec(changes.read(file) ?? "") ?? [];
  const ofFolder = basename(resolve(changes.folder))
    .toLowerCase()
    .replace(/^[^a-z0-9]+|[^a-z0-9_-]/g, "");
  if (given === undefined) return written ?? `${ofFolder || "mesh"}${ending}`;
  if (/^[a-z0-9][a-z0-9_-]*$/.test(given)) return given;
  throw new MeshError(`The project name "${given}" must be lowercase letters, digits, hyphens and underscores.`, {
    code: "INVALID_INPUT",
    hint: `Try --project-name ${toLabel(given)}.`,
  });
}

/** If the user has taken the registry off the default network, a new service goes where that is. */
function joinRegistry(document: Document, path: string[]): void {
  const node = document.getIn(["services", "registry", "networks"], true);
  if (path.length !== 2 || path[0] !== "services" || !isNode(node)) return;
  const written = node.toJS(document);
  const networks: string[] = Array.isArray(written) ? written : Object.keys(written);
  if (!networks.includes("default")) document.setIn([...path, "networks"], document.createNode(networks));
}

function addBackendFiles(changes: Changes): void {
  for (const [path, text] of [...observabilityFiles(), ...filesIn("datasources")]) changes.replace(path, text);
}

/** A password is never replaced, because a volume may have been set up with it. */
function addPasswords(changes: Changes, owners: string[]): void {
  const known = parseEnvFile(changes.read(".env") ?? "", join(changes.folder, ".env"));
  const missing = owners.map((owner) => `MESH_${owner}_PASSWORD`).filter((name) => !Object.hasOwn(known, name));
  changes.append(
    ".env",
    missing.map((name) => `${name}=${randomBytes(16).toString("hex")}`),
  );
  if (missing.length > 0 && !/^(\*\*)?\/?\*?\.env\*?$/m.test(changes.read(".gitignore") ?? ""))
    changes.append(".gitignore", [".env"]);
}
