import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Field } from "../../../stack/field.js";
import { type Reference, splitReferences, type Value } from "../../../stack/references.js";
import type { Scope } from "../../../stack/scope.js";
import { readEnvFile } from "../../../system/env-file.js";
import { shown } from "../paths.js";
import type { Service } from "../service.js";
import { holdsSecret, referencesIn } from "./values.js";

/** What the readers of one stack file share. */
export interface StackContext {
  /** It has no variables, so that nothing of this machine's environment gets into a generated file. */
  scope: Scope;
  top: string;
  /** Collects the env files that the stack names. */
  privateFiles: string[];
  warnings: string[];
}

export type Environment = Pick<Service, "env" | "secrets">;

/** The Compose file and the charts set these themselves. */
const DEPLOYMENT_VARIABLE =
  /^(HOST|PATH|HOME|REDIS_URL|MCP_MESH_(HOME|CA_.*|JOIN_TOKEN|(REGISTRY|HTTP|TLS|DISTRIBUTED)_.*)|MESH_\w+_PASSWORD|MESH_CA_PASSPHRASE)$/;

const WHERE_TO_SET = "Compose takes variables from .env or your shell, and Helm from a Secret.";

export function isDeploymentVariable(name: string): boolean {
  return DEPLOYMENT_VARIABLE.test(name);
}

/** The `env` and `envFile` of a stack or of one of its agents. No secret's value is taken. */
export function readEnvironment(owner: Field, context: StackContext): Environment {
  const secrets = namesInEnvFiles(owner, context).map((variable): Reference => ({ variable, fallback: "" }));
  const env: Environment["env"] = {};
  for (const [name, field] of owner.get("env").entries()) {
    const value = splitReferences(field);
    const references = referencesIn(value);
    if (isDeploymentVariable(name)) {
      context.warnings.push(
        `${field.place}: this is not carried over, as a deployment has its own addresses, TLS and tracing.`,
      );
    } else if (holdsSecret(name, value)) {
      context.warnings.push(secretWarning(field, name));
      secrets.push({ variable: name });
    } else if (value.filter((part) => typeof part !== "string").length > references.length) {
      context.warnings.push(`${field.place}: this is not carried over, as it is a path on this machine.`);
    } else if (value.length === 1 && references[0]?.variable === name && references[0].fallback === undefined) {
      secrets.push({ variable: name });
    } else {
      env[name] = value;
    }
  }
  return mergeEnvironments({ secrets }, { env });
}

/** Where several have a variable, the last wins. A secret that any of them requires stays required. */
export function mergeEnvironments(...layers: Partial<Environment>[]): Environment {
  const secrets = new Map<string, Reference>();
  const env = new Map<string, Value>();
  for (const layer of layers) {
    for (const secret of layer.secrets ?? []) {
      if (secret.fallback === undefined || !secrets.has(secret.variable)) {
        secrets.set(secret.variable, secret);
      }
      env.delete(secret.variable);
    }
    for (const [name, value] of Object.entries(layer.env ?? {})) {
      env.set(name, value);
      secrets.delete(name);
    }
  }
  return { env: Object.fromEntries(env), secrets: [...secrets.values()] };
}

/** The names that an `envFile` sets. Their values stay where they are. */
export function namesInEnvFiles(owner: Field, { scope, top, privateFiles, warnings }: StackContext): string[] {
  const names = owner
    .get("envFile")
    .oneOrMore()
    .flatMap((field) => {
      const path = scope.path(field);
      privateFiles.push(path);
      if (!existsSync(path)) {
        warnings.push(`${field.place}: there is no ${shown(path)}, so its variables are not passed on.`);
        return [];
      }
      if (path !== join(top, ".env")) {
        warnings.push(`${field.place}: the values in ${shown(path)} are not copied. ${WHERE_TO_SET}`);
      }
      return Object.keys(field.attempt(() => readEnvFile(path)));
    });
  return names.filter((name) => /^[A-Za-z_]\w*$/.test(name) && !isDeploymentVariable(name));
}

export function secretWarning(field: Field, variable: string): string {
  return `${field.place}: this looks like a secret, so it is not copied. Set ${variable} to it. ${WHERE_TO_SET}`;
}
