import * as z from "zod";
import type { Host } from "../../host.js";
import type { Definition } from "../../offerings/definition-checks.js";
import type { Injectable } from "../../offerings/injectable.js";
import { parseOptions } from "../../offerings/options.js";
import { remoteAgentSchema } from "./config.js";
import type { A2AClient } from "./types.js";

/** The client that a tool with `a2aConfig` is injected with. */
export function a2aInjectable(host: Host, given: unknown, definition: Definition): Injectable {
  const { name, capability = name } = definition;
  const { a2aConfig } = parseOptions(z.object({ a2aConfig: remoteAgentSchema }), { name, a2aConfig: given }, "addTool");
  const config = { ...a2aConfig, skillId: a2aConfig.skillId ?? capability };
  // Several agents may offer one remote capability, and this tag lets a consumer choose among them.
  definition.tags = [...new Set([...definition.tags, host.config.name])];

  const loading = import("./client.js").then(({ A2ATaskClient }) => new A2ATaskClient(config, host.config, host.log));
  host.beforeStart(loading);
  host.contribute(markAsConsumer);

  const client: A2AClient = {
    send: async (message, options) => (await loading).send(message, options),
    submit: async (message, options) => (await loading).submit(message, options),
    async *subscribe(message, options) {
      yield* (await loading).subscribe(message, options);
    },
  };
  return { bindings: [], inject: () => client };
}

function markAsConsumer(registration: { a2a_consumer?: boolean | null }): void {
  registration.a2a_consumer = true;
}
