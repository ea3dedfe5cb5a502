import { Flags, type Interfaces } from "@oclif/core";
import { MAX_REPLICAS } from "../supervisor/plan.js";
import { dashboardFlags } from "./dashboard-flags.js";
import { durationFlag, inspectFlags, maxErrorRateFlag, percentFlag, registryFlags } from "./flags.js";
import { openapiFlags } from "./openapi-flags.js";

const repeatable = { multiple: true, multipleNonGreedy: true } as const;

export const startFlags = {
  ...registryFlags,
  detach: Flags.boolean({
    char: "d",
    summary: "Return once the agents are registered and wired, and leave them running.",
  }),
  mcp: Flags.string({
    summary: "Bring an existing MCP server into the mesh: a command that speaks stdio, or a URL.",
    helpValue: "COMMAND|URL",
    ...repeatable,
  }),
  ...openapiFlags,
  watch: Flags.boolean({ char: "w", summary: "Restart an agent when a file that it uses changes." }),
  ...inspectFlags,
  replicas: Flags.integer({
    summary: "Run this many copies of each agent.",
    min: 1,
    max: MAX_REPLICAS,
    default: 1,
    helpValue: "N",
  }),
  canary: percentFlag({
    summary: "Run the file beside the running agent of the same name, with this share of its calls.",
    exclusive: ["watch", "inspect", "inspect-brk", "inspect-port", "dry-run", "remove-orphans", "registry-only"],
  }),
  "max-error-rate": maxErrorRateFlag({ dependsOn: ["canary"] }),
  "dry-run": Flags.boolean({ summary: "Show what would be started, replaced or stopped, and do nothing." }),
  json: Flags.boolean({ summary: "Show that as JSON.", dependsOn: ["dry-run"] }),
  "remove-orphans": Flags.boolean({ summary: "Stop the agents that are no longer in the stack file." }),
  env: Flags.string({ summary: "Set a variable for the agents.", helpValue: "NAME=VALUE", ...repeatable }),
  "env-file": Flags.string({
    summary: "Read variables from a file. --env wins over it.",
    helpValue: "FILE",
    ...repeatable,
  }),
  "registry-only": Flags.boolean({
    summary: "Start only a registry, which stays up until it is stopped.",
    exclusive: ["connect-only"],
  }),
  "connect-only": Flags.boolean({ summary: "Fail rather than start a registry." }),
  "tls-auto": Flags.boolean({
    summary: "Authenticate every hop with certificates from a CA that is created for you.",
  }),
  dte: Flags.boolean({ summary: "Trace every call, or the share that MCP_MESH_TRACE_SAMPLE_RATE gives." }),
  ui: Flags.boolean({ summary: "Also serve the dashboard. --ui-port and --dashboard imply this." }),
  ...dashboardFlags,
  "db-path": Flags.string({ summary: "Where a new registry keeps its data.", helpValue: "FILE" }),
  "working-dir": Flags.string({ summary: "Where agents run. Default: the folder of their file.", helpValue: "DIR" }),
  "agent-name": Flags.string({ summary: "Override the agent's name.", helpValue: "NAME" }),
  "agent-version": Flags.string({ summary: "Override the agent's version.", helpValue: "VERSION" }),
  capabilities: Flags.string({
    summary: "Offer only these of the agent's capabilities.",
    helpValue: "NAME",
    ...repeatable,
  }),
  "health-check-interval": durationFlag({ summary: "Time between heartbeats. Default: 5." }),
  "startup-timeout": durationFlag({ summary: "How long an agent may take to register. Default: 30." }),
  "shutdown-timeout": durationFlag({
    summary: "How long an agent may take to finish its calls and end, before it is killed. Default: 10.",
  }),
  "log-level": Flags.string({ summary: "DEBUG, INFO, WARN or ERROR.", helpValue: "LEVEL" }),
  verbose: Flags.boolean({ summary: "The same as --log-level DEBUG." }),
  quiet: Flags.boolean({ summary: "Print only errors." }),
};

export type StartFlags = Interfaces.InferredFlags<typeof startFlags> & { debug: boolean };
