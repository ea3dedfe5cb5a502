const LOOPBACK = /^(localhost|.+\.localhost|127(\.\d{1,3}){3}|::1|::ffff:127(\.\d{1,3}){3})$/i;

export function isLoopback(host: string): boolean {
  return LOOPBACK.test(unbracket(host));
}

export function isWildcard(host: string): boolean {
  return host === "0.0.0.0" || /^[0:]+$/.test(unbracket(host));
}

export function unbracket(host: string): string {
  return host.startsWith("[") && host.endsWith("]") ? host.slice(1, -1) : host;
}

export function originOf(scheme: string, host: string, port: number): string {
  return `${scheme}://${host.includes(":") ? `[${unbracket(host)}]` : host}:${port}`;
}

export function portOf(url: URL): number {
  return Number(url.port) || (url.protocol === "https:" ? 443 : 80);
}

/** Why a text cannot be a server's URL. It never repeats the text, which may hold a secret. */
export function urlProblem(text: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) {
    return "must be an http or https URL";
  }
  // `user:/word@host` parses as a host with no port, and a path. An @ in a path is otherwise common enough.
  const hasCredentials = url.username || url.password || /^[^/]*\/\/[^/?#]*:[/?#].*@/s.test(text);
  return hasCredentials ? "must not hold a user name or password" : undefined;
}

/** A URL for messages, without a query that may hold a key. */
export function withoutQuery(url: URL): string {
  return url.origin + url.pathname;
}

/**
 * Whether a `/`, `#` or `?` in a password has ended the host early, so that parts of the password pass for the port or
 * the path. This is for URLs whose paths have no use for an @.
 */
export function hasSplitPassword(url: URL): boolean {
  const places = [url.pathname, url.hash, ...url.searchParams.keys()];
  return places.some((place) => place.includes("@"));
}

export type Redact = (text: string) => string;

const HIDDEN = "***";
/** A shorter value is hidden only beside its name, because alone it would match ordinary words and numbers. */
const MIN_SECRET_LENGTH = 6;

/** Hides a URL's password and the values of its query in text from outside, such as a server's echo of the request. */
export function redactorFor(url: URL): Redact {
  const replacements = new Map<string, string>();
  const hide = (before: string, value: string): void => {
    for (const spelling of value ? spellingsOf(value) : []) {
      const context = spelling.length < MIN_SECRET_LENGTH ? before : "";
      replacements.set(context + spelling, context + HIDDEN);
    }
  };
  hide(`${url.username}:`, url.password);
  for (const parameter of url.search.slice(1).split("&")) {
    const valueStart = parameter.indexOf("=") + 1;
    hide(parameter.slice(0, valueStart) || "?", parameter.slice(valueStart));
  }
  // One value may be part of another.
  const longestFirst = [...replacements].sort(([a], [b]) => b.length - a.length);
  return (text) => longestFirst.reduce((rest, [secret, hidden]) => rest.replaceAll(secret, () => hidden), text);
}

/** A value as it stands in a URL, and as a server may write it after decoding it, or for JSON or HTML. */
function spellingsOf(raw: string): string[] {
  const decode = (text: string): string => new URLSearchParams(`value=${text}`).get("value") ?? text;
  const decoded = [decode(raw), decode(raw.replaceAll("+", "%2B"))];
  return [raw, ...decoded].flatMap((text) => {
    const inJson = JSON.stringify(text).slice(1, -1);
    const inHtml = text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
    return [text, encodeURIComponent(text), inJson, inJson.replaceAll("/", "\\/"), inHtml];
  });
}

/** Hides the password of every URL in a text, for when the URLs are not known. */
export function hidePasswords(text: string): string {
  return text.replace(/(:\/\/[^\s/:@"[]*:)[^\s/?"]+@/g, `$1${HIDDEN}@`);
}
