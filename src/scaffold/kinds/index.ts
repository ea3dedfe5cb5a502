import { a2aConsumer } from "./a2a-consumer.js";
import { api } from "./api.js";
import { basic } from "./basic.js";
import type { Kind } from "./kind.js";
import { llm } from "./llm.js";
import { llmProvider } from "./llm-provider.js";

export const KINDS: Record<string, Kind> = {
  basic,
  llm,
  "llm-provider": llmProvider,
  api,
  "a2a-consumer": a2aConsumer,
};
