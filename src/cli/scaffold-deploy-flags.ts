import { Flags } from "@oclif/core";
import { agentFlags, oldFlags } from "./scaffold-flags.js";

const helpGroup = "DEPLOYMENT";
/** Those flags describe a new agent, and these are about the agents that exist. */
const exclusive = [...Object.keys({ ...agentFlags, ...oldFlags }), "config", "types"];

export const deployFlags = {
  compose: Flags.boolean({ summary: "Write a Compose file for the agents in the folder.", helpGroup, exclusive }),
  observability: Flags.boolean({ summary: "Add Redis, Tempo, Prometheus and Grafana to it.", helpGroup, exclusive }),
  tls: Flags.boolean({
    summary: "Put the mesh on mutual TLS, with a CA that the registry keeps.",
    allowNo: true,
    helpGroup,
    exclusive,
  }),
  "project-name": Flags.string({
    summary: "The name of the Compose project or the unit. Default: the folder's.",
    helpValue: "NAME",
    helpGroup,
    exclusive,
  }),
  helm: Flags.boolean({ summary: "Write Helm charts for the registry and for agents.", helpGroup, exclusive }),
  systemd: Flags.boolean({
    summary: "Write a systemd unit that runs a stack on this machine.",
    helpGroup,
    exclusive: [...exclusive, "compose", "helm", "observability"],
  }),
  stack: Flags.string({
    summary: "The stack file that the unit runs. Default: the folder's.",
    helpValue: "FILE",
    helpGroup,
    exclusive,
  }),
  user: Flags.string({
    summary: "Who the unit runs as. Default: you, or meshctl if you are root.",
    helpValue: "NAME",
    helpGroup,
    exclusive,
  }),
};
