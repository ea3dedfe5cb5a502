import { checkUrl } from "../../system/env.js";
import type { Kind } from "./kind.js";
import { listIn, presetFor } from "./llm-vendors.js";

export const llmProvider: Kind = (options) => {
  const { model, tags, key, server } = presetFor(options);
  const given = options["base-url"];
  const baseUrl = typeof given === "string" ? checkUrl(given, "--base-url") : undefined;
  const request = JSON.stringify({ request: { messages: [{ role: "user", content: "Hello" }] } });
  return {
    call: `meshctl call ${options.name}:process_chat '${request}'`,
    context: { model, key, baseUrl, server, tags: [...new Set(["llm", ...tags, "provider", ...listIn(options.tags)])] },
  };
};
