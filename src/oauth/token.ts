/** An access token. Times are in epoch milliseconds, and absent if the authorization server gave no lifetime. */
export interface Token {
  value: string;
  /** What was granted, separated by spaces. */
  scope?: string | undefined;
  /** From when it is replaced ahead of its expiry. */
  renewAt?: number | undefined;
  expiresAt?: number | undefined;
}

/** What a 401 or a 403 says in its `WWW-Authenticate` header. */
export interface Challenge {
  resourceMetadataUrl?: URL;
  scope?: string;
  error?: string;
}

/** Where a server's tokens come from: a stored login, or client credentials. */
export interface TokenSource {
  /** The token at hand, which may have expired. It sends no request. */
  current(): Token | undefined;
  /** Whether `replace` is worth trying before the server has asked for a token. */
  canReplace(): boolean;
  /** Makes `current` another token than `stale`, or throws. `challenge` is the header of the server's refusal. */
  replace(stale: Token | undefined, challenge?: string): Promise<void>;
}

export function bearer(token: Token | undefined): string | undefined {
  return token && `Bearer ${token.value}`;
}

export function hasPassed(time: number | undefined): boolean {
  return time !== undefined && time <= Date.now();
}

/** Each scope of the lists once. Undefined if there is none. */
export function joinScopes(...lists: (string | undefined)[]): string | undefined {
  const scopes = new Set(lists.flatMap((list) => list?.match(/\S+/g) ?? []));
  return [...scopes].join(" ") || undefined;
}
