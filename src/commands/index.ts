import type { Command } from "@oclif/core";

export const COMMANDS: Record<string, () => Promise<{ default: Command.Class }>> = {
  audit: () => import("./audit.js"),
  call: () => import("./call.js"),
  config: () => import("./config.js"),
  doctor: () => import("./doctor.js"),
  entity: () => import("./entity.js"),
  graph: () => import("./graph.js"),
  list: () => import("./list.js"),
  logs: () => import("./logs.js"),
  resolve: () => import("./resolve.js"),
  restart: () => import("./restart.js"),
  scaffold: () => import("./scaffold.js"),
  start: () => import("./start.js"),
  status: () => import("./status.js"),
  stop: () => import("./stop.js"),
  ui: () => import("./ui.js"),
  version: () => import("./version.js"),
};
