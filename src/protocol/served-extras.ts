// How a gateway learns that an agent serves more than tools: resources, prompts, log messages or instructions.

/** In the `features` of a gateway's registration: its filters are to select these entries too. */
export const RELAYS_EXTRAS = "relays-extras";
/** The capability under which the registry offers an agent's `mcp_extras` to gateways. It is no tool. */
export const EXTRAS_CAPABILITY = "__mesh_extras";
