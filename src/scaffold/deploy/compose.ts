import { randomBytes } from "node:crypto";
import { basename, join, resolve } from "node:path";
import { type Document, isNode } from "yaml";
import { MeshError } from "../../protocol/errors.js";
import { toLabel } from "../../protocol/names.js";
import type { Value } from "../../stack/references.js";
import { parseEnvFile } from "../../system/env-file.js";
import { renderFolder } from "../templates.js";
import { USUAL_PORT } from "./agent-files.js";
import { filesIn } from "./assets.js";
import type { Changes } from "./changes.js";
import { observabilityFiles } from "./grafana.js";
import { requiredSecrets } from "./helm-values.js";
import { isIgnored, patternsIn } from "./image/dockerignore.js";
import type { BuiltService, Project } from "./image/image-files.js";
import { parse } from "./merge.js";
import { pathFrom } from "./paths.js";
import { isDeploymentVariable } from "./stack/environment.js";

export interface ComposeOptions {
  observability?: boolean;
  tls?: boolean;
  "project-name"?: string;
}

export interface ComposePlan {
  observability: boolean;
  tls: boolean;
  /** The agents' invite has been made already. */
  hasInvite: boolean;
}

/** Holds the variables with which agents get their certificates. */
export const INVITE_FILE = ".env.invite";

export const BACKENDS_FILE = "docker-compose.observability.yml";

/** In the order in which Compose looks for them. A new file gets the name that MCP Mesh gives it. */
const FILE_NAMES = ["compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml"];
const OWN_SERVICES = ["postgres", "registry", "redis", "tempo", "prometheus", "grafana"];
/** Those that the registry, Grafana and Prometheus take on the host. */
const OWN_PORTS = [8000, 3000, 9090];

const PROBES = {
  typescript: (url: string) => ["node", "-e", `fetch('${url}').then((r) => process.exit(r.ok ? 0 : 1))`],
  python: (url: string) => ["python", "-c", `import urllib.request as r; r.urlopen('${url}')`],
  java: (url: string) => ["curl", "--fail", "--silent", url],
  // A probe needs no certificate. It has no CA to check the server's with, and learns nothing but the status.
  tls: (url: string) => [
    "node",
    "-e",
    `https.get('${url}', { rejectUnauthorized: false }, (r) => process.exit(r.statusCode === 200 ? 0 : 1))`,
  ],
};

/** Adds a Compose file for the whole mesh. */
export function planCompose(project: Project, found: BuiltService[], options: ComposeOptions): ComposePlan {
  const { changes, top, warnings } = project;
  const { tls = false } = options;
  const file = composeFile(changes);
  const hadBackends = parse(file, changes.base(file)).hasIn(["services", "grafana"]);
  // Leaving a flag out of a later run must not take services away.
  const observability = Boolean(options.observability) || (hadBackends && !changes.force);
  const metrics = observability && !tls;
  const registryUrl = tls ? "https://localhost:8000" : "http://localhost:8000";
  const rendered = renderFolder("deploy/compose", {
    ...{ mesh: true, observability, metrics, tls },
    project: projectName(changes, file, options),
    services: describeServices(found, top, tls),
    inviteFile: INVITE_FILE,
    registryProbe: ["CMD", ...PROBES[tls ? "tls" : "typescript"](`${registryUrl}/ready`)],
  });

  changes.merge(file, rendered.get("docker-compose.yml") ?? "", joinRegistry);
  const passwords = ["MESH_POSTGRES_PASSWORD"];
  if (metrics) {
    changes.merge("prometheus.yml", rendered.get("prometheus.yml") ?? "");
  } else if (observability) {
    warnings.push(
      "On TLS, metrics need a certificate that Prometheus does not have, so it and the dashboard are left out. Traces work.",
    );
  }
  if (observability) {
    addBackendFiles(changes);
    passwords.push("MESH_GRAFANA_PASSWORD");
  }
  if (tls) {
    passwords.push("MESH_CA_PASSPHRASE");
    keepFromGit(changes, INVITE_FILE);
  }
  addPasswords(changes, passwords);
  return { observability, tls, hasInvite: Boolean(changes.read(INVITE_FILE)?.includes("MCP_MESH_JOIN_TOKEN=")) };
}

/** Whether the Compose file was last generated with --tls. */
export function hadTls(changes: Changes): boolean {
  const file = composeFile(changes);
  // Without a record of what was generated, the file itself tells.
  const text = changes.base(file) || (changes.read(file) ?? "");
  return /^ +MCP_MESH_CA_PASSPHRASE: \$\{MESH_CA_PASSPHRASE/m.test(text);
}

function composeFile(changes: Changes): string {
  return FILE_NAMES.find((name) => changes.read(name) !== undefined) ?? "docker-compose.yml";
}

/** Adds a Compose file with only what keeps and shows traces, for a mesh that `meshctl start` runs. */
export function planBackends(changes: Changes, options: ComposeOptions): void {
  const project = projectName(changes, BACKENDS_FILE, options, "-observability");
  const context = { mesh: false, metrics: false, project, observability: true, services: [] };
  changes.merge(BACKENDS_FILE, renderFolder("deploy/compose", context).get("docker-compose.yml") ?? "");
  addBackendFiles(changes);
  addPasswords(changes, ["MESH_GRAFANA_PASSWORD"]);
}

function describeServices(agents: BuiltService[], top: string, tls: boolean): object[] {
  const takenNames = new Set([...OWN_SERVICES, ...agents.map(({ name }) => name)]);
  const takenPorts = new Set(OWN_PORTS);
  return agents.map((agent) => {
    const { name, language, port: named, replicas, web } = agent;
    let service = name;
    if (OWN_SERVICES.includes(name)) {
      while (takenNames.has(service)) {
        service += "-agent";
      }
    }
    const port = named || USUAL_PORT;
    // Replicas cannot share a port of the host.
    let hostPort = replicas > 1 ? 0 : named || (web ? USUAL_PORT : 0);
    while (hostPort > 0 && takenPorts.has(hostPort)) {
      hostPort++;
    }
    takenPorts.add(hostPort);
    const context = pathFrom(top, agent.context);
    const passedOn = [...requiredSecrets(agent), ...agent.secrets.map(({ variable }) => variable)];
    const env = agent.namedBy === "stack" ? { ...agent.env, MCP_MESH_AGENT_NAME: [name] } : agent.env;
    // A web app serves plain HTTP, even when the mesh is on TLS.
    const probe =
      tls && !web ? PROBES.tls(`https://localhost:${port}/livez`) : PROBES[language](`http://localhost:${port}/livez`);
    return {
      service,
      context: literal(/^\.\.?(\/|$)/.test(context) ? context : `./${context}`),
      dockerfile: literal(pathFrom(agent.context, agent.dockerfile)),
      port,
      hostPort,
      replicas: replicas > 1 ? replicas : undefined,
      secrets: [...new Set(passedOn)].filter((variable) => !isDeploymentVariable(variable)),
      settings: Object.entries(env).map(([variable, value]) => ({ variable, value: interpolated(value) })),
      native: language === "typescript",
      scraped: language === "typescript" && !web,
      probe: ["CMD", ...probe],
    };
  });
}

/** Compose would take a `$` for the start of a variable. */
function literal(text: string): string {
  return text.split("$").join("$$");
}

function interpolated(value: Value): string {
  const parts = value.map((part) => {
    if (typeof part === "string") {
      return literal(part);
    }
    return part.fallback === undefined ? `\${${part.variable}}` : `\${${part.variable}:-${literal(part.fallback)}}`;
  });
  return parts.join("");
}

/** Unless asked, it is the name that Compose has used so far, because volumes are found by it. */
function projectName(changes: Changes, file: string, { "project-name": given }: ComposeOptions, ending = ""): string {
  const [, written] = /^name: +["']?([a-z0-9][a-z0-9_-]*)["']?(?: |$)/m.exec(changes.read(file) ?? "") ?? [];
  const ofFolder = basename(resolve(changes.folder))
    .toLowerCase()
    .replace(/^[^a-z0-9]+|[^a-z0-9_-]/g, "");
  if (given === undefined) {
    return written ?? `${ofFolder || "mesh"}${ending}`;
  }
  if (/^[a-z0-9][a-z0-9_-]*$/.test(given)) {
    return given;
  }
  throw new MeshError(`The project name "${given}" must be lowercase letters, digits, hyphens and underscores.`, {
    code: "INVALID_INPUT",
    hint: `Try --project-name ${toLabel(given)}.`,
  });
}

/** If the user has taken the registry off the default network, a new service goes where that is. */
function joinRegistry(document: Document, path: string[]): void {
  const node = document.getIn(["services", "registry", "networks"], true);
  if (path.length !== 2 || path[0] !== "services" || !isNode(node)) {
    return;
  }
  const written = node.toJS(document);
  const networks: string[] = Array.isArray(written) ? written : Object.keys(written);
  if (!networks.includes("default")) {
    document.setIn([...path, "networks"], document.createNode(networks));
  }
}

function addBackendFiles(changes: Changes): void {
  for (const [path, text] of [...observabilityFiles(), ...filesIn("datasources")]) {
    changes.replace(path, text);
  }
}

/** A password is never replaced, because a volume may have been set up with it. */
function addPasswords(changes: Changes, names: string[]): void {
  const known = parseEnvFile(changes.read(".env") ?? "", join(changes.folder, ".env"));
  const missing = names.filter((name) => !Object.hasOwn(known, name));
  changes.append(
    ".env",
    missing.map((name) => `${name}=${randomBytes(16).toString("hex")}`),
  );
  if (missing.length > 0) {
    keepFromGit(changes, ".env");
  }
}

function keepFromGit(changes: Changes, file: string): void {
  // For a file at the top, Git's patterns mean what Docker's do, except that one ending in a slash is for folders.
  const patterns = patternsIn(changes.read(".gitignore") ?? "").filter((pattern) => !pattern.endsWith("/"));
  if (!isIgnored(patterns, file)) {
    changes.append(".gitignore", [file]);
  }
}
