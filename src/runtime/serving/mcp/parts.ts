import type { Logger } from "../../../system/log.js";
import type { AgentConfig } from "../../config.js";
import type { Catalog } from "../../offerings/catalog.js";
import type { Inbound } from "../inbound.js";

/** What it takes to serve MCP, for an agent or a gateway, over HTTP or stdio. */
export interface McpParts {
  config: AgentConfig;
  log: Logger;
  catalog: Catalog;
  inbound: Inbound;
  /**
   * The clients are people's applications, not agents that can fail over. A refusal is then a tool's result, which
   * they show, and not an HTTP status.
   */
  forApplications?: boolean;
}
