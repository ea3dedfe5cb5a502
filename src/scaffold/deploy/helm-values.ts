import { join, relative } from "node:path";
import type { Reference, Value } from "../../stack/references.js";
import { type Deployable, deploymentFiles } from "./agent-files.js";
import type { Project } from "./image/image-files.js";
import { shown } from "./paths.js";
import type { Service } from "./service.js";

/** Adds a service's values for the agent chart, or updates them if the user has not edited them. */
export function planHelmValues(service: Service, { top, changes, warnings }: Project): void {
  const { name, language, port, web, replicas } = service;
  const render = (details: Partial<Deployable>): string =>
    deploymentFiles({ name, language, port, web, secrets: [], ...details }).get("helm-values.yaml") ?? "";
  const optional = service.secrets.filter(({ fallback }) => fallback !== undefined);
  const settings = Object.entries(service.env).map(([variable, value]) => ({ variable, value: forKubernetes(value) }));
  const secrets = requiredSecrets(service);
  const text = render({
    // The chart would put a name in place of the one that the agent gives itself when it runs.
    agentName: service.namedBy === "path" ? "" : name,
    secrets,
    optionalSecrets: namesOf(optional).filter((variable) => !secrets.includes(variable)),
    settings,
    replicas: replicas > 1 ? replicas : undefined,
  });

  const file = join(service.folder, service.valuesFile);
  const isStarter = (current: string): boolean => current === render({ secrets: secretsNamedIn(current) });
  const outcome = changes.update(relative(top, file), text, isStarter);
  if (outcome === "outdated" && (service.kind === "server" || settings.length > 0 || replicas > 1)) {
    warnings.push(
      `You have edited ${shown(file)}, so it was not brought up to date with the stack file. To get a new one, move it away and scaffold again.`,
    );
  }
}

/** The keys that the service's Secret must have, which include the variables that its other values refer to. */
export function requiredSecrets({ secrets, env }: Service): string[] {
  const references = [...secrets, ...Object.values(env).flat()].filter(isRequiredReference);
  return namesOf(references).filter((variable) => !Object.hasOwn(env, variable));
}

/** The variables that a file of values must find in a Secret. */
export function secretsNamedIn(values: string): string[] {
  return values.match(/(?<=- name: ["']?)\w+(?=["']?\s+valueFrom:\s+secretKeyRef:(?!\s+optional: true))/g) ?? [];
}

function isRequiredReference(part: Value[number]): part is Reference {
  return typeof part !== "string" && part.fallback === undefined;
}

function namesOf(references: Reference[]): string[] {
  return [...new Set(references.map(({ variable }) => variable))];
}

/** Kubernetes has no fallbacks, so a reference that has one becomes it. */
function forKubernetes(value: Value): string {
  const literal = (text: string): string => text.split("$").join("$$");
  const parts = value.map((part) => {
    if (typeof part === "string") {
      return literal(part);
    }
    return part.fallback === undefined ? `$(${part.variable})` : literal(part.fallback);
  });
  return parts.join("");
}
