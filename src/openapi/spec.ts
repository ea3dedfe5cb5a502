/** Holds an ApiSpec as JSON. It may have secrets in it, and a command line is public. */
export const OPENAPI_VARIABLE = "MCP_MESH_OPENAPI";

export const METHODS = ["get", "put", "post", "delete", "options", "head", "patch", "trace"] as const;
export type Method = (typeof METHODS)[number];

export interface OperationFilter {
  /** The description's own tags. */
  tags?: string[];
  methods?: Method[];
  /** Operation ids or tool names, in which `*` stands for any text. */
  operations?: string[];
}

export interface ClientCredentials {
  clientId: string;
  clientSecret: string;
  /** Default: the one in the description. */
  tokenUrl?: string;
  /** Separated by spaces. Default: what the operation asks for. */
  scope?: string;
}

export interface ApiAuth {
  /** One key, or a key for each of the description's schemes by name. */
  apiKey?: string | Record<string, string>;
  bearer?: string;
  basic?: { username: string; password: string };
  oauth?: ClientCredentials;
}

/** A REST API, and how its operations appear in the mesh. */
export interface ApiSpec {
  /** The description: an absolute path, or an http or https URL. */
  source: string;
  /** Of a file's content, so that starting a stack again notices a change. */
  digest?: string;
  /** Default: the description's first server. */
  baseUrl?: string;
  /** The folders and the URL prefixes that a `$ref` may lead into. Default: none. */
  allowRefs?: string[];
  /** An operation must match each list that is given. Default: all operations. */
  include?: OperationFilter;
  /** An operation that matches any list is left out. */
  exclude?: OperationFilter;
  auth?: ApiAuth;
  /** For every request. */
  headers?: Record<string, string>;
  tags?: string[];
  allow?: string[];
}

export function isWebAddress(source: string): boolean {
  return /^[a-z][\w+.-]*:\/\//i.test(source);
}
