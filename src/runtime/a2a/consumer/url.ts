/** Why a text cannot be an A2A agent's URL; undefined if it can. */
export function urlProblem(text: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !["http:", "https:"].includes(url.protocol)) return "must be an http or https URL";
  return url.username || url.password ? "must not hold a user name or password" : undefined;
}

/** A URL for messages, without a query that may hold a key. */
export function shown(url: URL): string {
  return url.origin + url.pathname;
}
