/** Holds a BridgeSpec as JSON. It may have secrets in it, and a command line is public. */
export const BRIDGE_VARIABLE = "MCP_MESH_BRIDGE";

export interface StdioServer {
  command: string;
  args: string[];
  /** All that it gets, beside a few harmless variables such as PATH. */
  env: Record<string, string>;
}

export interface HttpServer {
  url: string;
  headers: Record<string, string>;
  /** Left out, Streamable HTTP is tried first and then the older SSE transport. */
  transport?: "http" | "sse";
}

/** An existing MCP server, and how its tools appear in the mesh. */
export interface BridgeSpec {
  server: StdioServer | HttpServer;
  tags?: string[];
  allow?: string[];
}

/** Why a text cannot be a server's URL. It never repeats the text, which may hold a secret. */
export function urlProblem(text: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) return "expected an http or https URL";
  return url.username || url.password
    ? "a URL cannot hold credentials; put them in `headers` of a stack file"
    : undefined;
}
