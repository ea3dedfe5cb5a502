const LOOPBACK = /^(localhost|.+\.localhost|127(\.\d{1,3}){3}|::1|::ffff:127(\.\d{1,3}){3})$/i;

export function isLoopback(host: string): boolean {
  return LOOPBACK.test(unbracket(host));
}

export function isWildcard(host: string): boolean {
  return host === "0.0.0.0" || unbracket(host) === "::";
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
  if (!url || !/^https?:$/.test(url.protocol)) return "must be an http or https URL";
  return url.username || url.password ? "must not hold a user name or password" : undefined;
}

/** A URL for messages, without a query that may hold a key. */
export function withoutQuery(url: URL): string {
  return url.origin + url.pathname;
}
