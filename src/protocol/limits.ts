const MIB = 1024 * 1024;

/** Each of these stands in docs/limits.md. */
export const LIMITS = {
  /** Default of MCP_MESH_MAX_BODY_BYTES: one call's request or response, on every hop. */
  bodyBytes: 32 * MIB,
  /** Levels of arrays and objects in a message. */
  depth: 256,
  /** A message may hold this many arrays and objects, or one for every `charactersPerContainer` if that is more. */
  containers: 1_000_000,
  charactersPerContainer: 16,
  /** A file that a person wrote. */
  fileBytes: 32 * MIB,
  stackFileBytes: MIB,
  registrationBytes: 8 * MIB,
  registrationDepth: 64,
  entityBytes: MIB,
  toolsPerAgent: 2000,
  dependenciesPerTool: 256,
  dependenciesPerAgent: 10_000,
  tagsPerList: 128,
  nameLength: 256,
  descriptionLength: 256,
  agents: 100_000,
  /** The winner and its runners-up. */
  providersPerDependency: 32,
  toolsPerLlmFilter: 512,
  /** All that one consumer is told of its providers. */
  wiringBytes: 64 * MIB,
  events: 10_000,
  /** Default of MCP_MESH_MAX_IN_FLIGHT. */
  callsInFlight: 1024,
  /** Default of MCP_MESH_MAX_HOPS. */
  hops: 32,
  sessions: 10_000,
  /** Node's timers overflow past 2^31 ms, so every duration stays below this many seconds. */
  seconds: 2_000_000,
} as const;
