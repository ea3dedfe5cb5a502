import type { Command } from "@oclif/core";

export const COMMANDS: Record<string, () => Promise<{ default: Command.Class }>> = {
  call: () => import("./call.js"),
  completion: () => import("./completion.js"),
  config: () => import("./config.js"),
  entity: () => import("./entity.js"),
  gateway: () => import("./gateway.js"),
  list: () => import("./list.js"),
  logs: () => import("./logs.js"),
  man: () => import("./man.js"),
  restart: () => import("./restart.js"),
  scaffold: () => import("./scaffold.js"),
  start: () => import("./start.js"),
  status: () => import("./status.js"),
  stop: () => import("./stop.js"),
  types: () => import("./types.js"),
  trace: () => import("./trace.js"),
  version: () => import("./version.js"),
};
