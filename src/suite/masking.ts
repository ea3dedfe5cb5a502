import { isObject } from "../protocol/json.js";

const SECRET_NAME = /(key|token|secret|password|passwd|passphrase|credentials?|authorization)s?$|secret/i;
/** Anything shorter would blot out ordinary words and numbers. */
const MIN_LENGTH = 6;
export const MASK = "***";

export const isSecretName = (name: string): boolean => SECRET_NAME.test(name);

/** The values in an environment or a configuration whose names say that they are secret. */
export function secretsIn(value: unknown, name = ""): string[] {
  if (typeof value === "string") {
    return isSecretName(name) ? [value] : [];
  }
  return isObject(value) ? Object.entries(value).flatMap(([key, child]) => secretsIn(child, key)) : [];
}

/** Returns a function that hides these values in text, also where they are encoded in the usual ways. */
export function createMask(secrets: readonly string[]): (text: string) => string {
  const forms = secrets
    .flatMap((secret) => [secret.trim(), ...secret.split(/\s*\n\s*/)])
    .filter((secret) => secret.length >= MIN_LENGTH)
    .flatMap((secret) => [
      secret,
      JSON.stringify(secret).slice(1, -1),
      encodeURIComponent(secret.toWellFormed()),
      Buffer.from(secret).toString("base64").replace(/=+$/, ""),
    ]);
  const longestFirst = [...new Set(forms)].sort((a, b) => b.length - a.length);
  return (text) => longestFirst.reduce((masked, form) => masked.replaceAll(form, MASK), text);
}

/** A copy of a JSON value with each string changed. */
export function mapStrings<T>(value: T, change: (text: string, key: string) => string): T {
  return JSON.parse(JSON.stringify(value), (key, each) => (typeof each === "string" ? change(each, key) : each));
}
