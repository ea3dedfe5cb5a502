import { Flags } from "@oclif/core";

/** The flags of `scaffold a2a-consumer`. */
export const scaffoldDoorFlags = {
  url: Flags.string({ summary: "a2a-consumer: the A2A agent, or its card.", helpValue: "URL" }),
  offline: Flags.boolean({ summary: "a2a-consumer: read no card, and generate one tool to fill in." }),
  "auth-env": Flags.string({
    summary: "a2a-consumer: the variable that holds the bearer token. Default: A2A_BEARER_TOKEN.",
    helpValue: "NAME",
  }),
  "allow-private-network": Flags.boolean({
    summary: "a2a-consumer: let --url be a loopback, private or link-local address.",
  }),
};
