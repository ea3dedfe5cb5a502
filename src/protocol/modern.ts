// The names of MCP 2026-07-28, for code that must not load the SDK.

export const MODERN_REVISION = "2026-07-28";
/** Keys of `_meta` that start with this are MCP's own. */
export const RESERVED_PREFIX = "io.modelcontextprotocol/";

export const META_KEY = {
  protocolVersion: `${RESERVED_PREFIX}protocolVersion`,
  clientInfo: `${RESERVED_PREFIX}clientInfo`,
  clientCapabilities: `${RESERVED_PREFIX}clientCapabilities`,
  logLevel: `${RESERVED_PREFIX}logLevel`,
  serverInfo: `${RESERVED_PREFIX}serverInfo`,
  subscriptionId: `${RESERVED_PREFIX}subscriptionId`,
} as const;

/** With these a client describes itself in each request. */
export const ENVELOPE_KEYS = [
  META_KEY.protocolVersion,
  META_KEY.clientInfo,
  META_KEY.clientCapabilities,
  META_KEY.logLevel,
];
