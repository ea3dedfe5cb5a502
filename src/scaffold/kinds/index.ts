import { invalid } from "../options.js";
import { a2aConsumer } from "./a2a-consumer.js";
import { api } from "./api.js";
import { basic } from "./basic.js";
import type { Kind } from "./kind.js";
import { llm } from "./llm.js";
import { llmProvider } from "./llm-provider.js";

export const KINDS = {
  basic,
  llm,
  "llm-provider": llmProvider,
  api,
  "a2a-consumer": a2aConsumer,
} satisfies Record<string, Kind>;

export type KindName = keyof typeof KINDS;

/** MCP Mesh's earlier names. */
const FORMER = new Map([
  ["tool", "basic"],
  ["llm-agent", "llm"],
]);

export function kindNamed(written = "basic"): KindName {
  const name = FORMER.get(written.toLowerCase()) ?? written.toLowerCase();
  if (Object.hasOwn(KINDS, name)) {
    return name as KindName;
  }
  throw invalid(`There is no kind of agent "${written}".`, `Use one of ${Object.keys(KINDS).join(", ")}.`);
}
