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
  /** One file of an OpenAPI description. */
  apiDescriptionBytes: 128 * MIB,
  registrationBytes: 8 * MIB,
  registrationDepth: 64,
  entityBytes: MIB,
  toolsPerAgent: 2000,
  dependenciesPerTool: 256,
  dependenciesPerAgent: 10_000,
  tagsPerList: 128,
  nameLength: 256,
  descriptionLength: 256,
  /** Healthy ones. */
  agents: 100_000,
  /** Unhealthy agents that stay listed: in all, the size of their registrations, and those of one name. */
  departedAgents: 10_000,
  departedBytes: 32 * MIB,
  departedPerName: 3,
  /** Further ones, of which only the names are kept, because a partner could otherwise offer those. */
  claimHolders: 100_000,
  claimHolderBytes: 64 * MIB,
  /** Forgotten agents that a replica can still tell from new ones, should the database bring them back. */
  forgottenAgents: 100_000,
  /** The winner and its runners-up. */
  providersPerDependency: 32,
  toolsPerLlmFilter: 512,
  /** Patterns in one `--may-offer`. */
  offerPatterns: 256,
  /** The quotas of one restricted partner: its agents, and the size of their registrations in all. */
  partnerAgents: 1000,
  partnerBytes: 16 * 1024 * 1024,
  /** Joined machines, open invites and revoked ones together. */
  machines: 10_000,
  /** A request to join, or for a certificate. */
  enrolmentBytes: 16 * 1024,
  /** The names and addresses in such a certificate. */
  certifiedHosts: 16,
  reportedAuthorities: 256,
  /** The size of one agent's wiring. */
  wiringBytes: 64 * MIB,
  events: 10_000,
  /** Default of MCP_MESH_MAX_IN_FLIGHT. */
  callsInFlight: 1024,
  /** The `data` of an error that is sent to a caller. */
  errorDataBytes: 64 * 1024,
  errorDataDepth: 64,
  /** Default of MCP_MESH_MAX_HOPS. */
  hops: 32,
  sessions: 10_000,
  /** Questions for the client that one call has open at once. */
  questionsPerCall: 64,
  /** Resources that one client subscribes to, and all clients of a gateway or a bridge together. */
  subscriptionsPerClient: 1024,
  subscriptions: 10_000,
  /** Pages of one list of an MCP server. */
  listPages: 100,
  /** Default of MCP_MESH_MEDIA_MAX_BYTES: one file. */
  mediaBytes: 1024 * MIB,
  /** Default of the `maxBytes` of `downloadMedia`. */
  mediaBytesInMemory: 128 * MIB,
  /** Files that one agent sends or takes at a time. */
  mediaTransfers: 512,
  /** What callers have attached to one agent and has yet to expire. */
  attachedBytes: 1024 * MIB,
  attachedFiles: 10_000,
  /** The files that one conversation with a model holds, and that are read of one tool's result. */
  modelFileBytes: 20 * MIB,
  modelFiles: 100,
  modelFilesPerResult: 20,
  /** Node's timers overflow past 2^31 ms, so every duration stays below this many seconds. */
  seconds: 2_000_000,
} as const;
