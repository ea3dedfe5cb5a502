import type { OAuthOptions } from "../oauth/options.js";

export type { OAuthOptions };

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
  /** Left out, a server that asks for OAuth gets the tokens that `meshctl login` has stored for it. */
  oauth?: OAuthOptions;
}

export const QUESTION_KINDS = ["elicitation", "sampling", "roots"] as const;

export type QuestionKind = (typeof QUESTION_KINDS)[number];

/** Which of a server's tools join the mesh, by name. `*` stands for any text, and `?` for one character. */
export interface ToolChoice {
  /** Default: all. */
  include?: string[];
  /** It wins over `include`. */
  exclude?: string[];
}

/** An existing MCP server, and how its tools appear in the mesh. */
export interface BridgeSpec {
  server: StdioServer | HttpServer;
  tools?: ToolChoice;
  /** What a server of 2025 is told that it may ask. Default: all three. */
  questions?: QuestionKind[];
  tags?: string[];
  allow?: string[];
}
