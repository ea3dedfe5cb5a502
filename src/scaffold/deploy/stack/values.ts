import { EDITOR_VARIABLES, type Reference, type Value } from "../../../stack/references.js";

const SECRET_NAME = /key|token|secret|passw|pwd|auth|credential|cookie|session|signature|\bdsn\b|_(pat|pass|dsn)$/i;
/** Stands for a reference while the text around it is searched. No value can hold it. */
const GAP = "\0";
const SECRET_TEXTS = [
  // In a URL: a password, a user's name alone, which may be a token, and a value in the query.
  /\/\/(?:[^/\s@]*:)?[^/\s@:\0]+@/,
  /:\/\/\S*[?&][^=&]*=[^&\0]/,
  // The starts of well-known kinds of token.
  /\b(sk-|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|AKIA|eyJ|Bearer )[^\s\0]/,
];

/** The variables in a value that whoever deploys it has to give. */
export function referencesIn(value: Value): Reference[] {
  const references = value.filter((part) => typeof part !== "string");
  return references.filter(({ variable, file }) => file === undefined && !EDITOR_VARIABLES.has(variable));
}

/** Undefined if the value has references. */
export function literalOf(value: Value): string | undefined {
  return value.every((part) => typeof part === "string") ? value.join("") : undefined;
}

/** Whether a secret seems to be written out in a value, going by its text and by the name that it is given under. */
export function holdsSecret(name: string, value: Value): boolean {
  const text = value.map((part) => (typeof part === "string" ? part : GAP)).join("");
  const isTrivial = text.includes(GAP) || /^(true|false|\d{0,5})$/i.test(text);
  if (SECRET_TEXTS.some((pattern) => pattern.test(text)) || (SECRET_NAME.test(name) && !isTrivial)) {
    return true;
  }
  return referencesIn(value).some(
    ({ variable, fallback }) => fallback && holdsSecret(`${name} ${variable}`, [fallback]),
  );
}

/** The value in a stack file's notation. */
export function writeValue(value: Value): string {
  const parts = value.map((part) => {
    if (typeof part === "string") {
      return part.replace(/\$\{[^{}]*\}/g, (text) => `$${text}`);
    }
    return `\${${part.variable}${part.fallback === undefined ? "" : `:-${part.fallback}`}}`;
  });
  return parts.join("");
}
