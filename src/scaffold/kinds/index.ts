import { basic } from "./basic.js";
import type { Kind } from "./kind.js";
import { llm } from "./llm.js";
import { llmProvider } from "./llm-provider.js";

export const KINDS: Record<string, Kind> = { basic, llm, "llm-provider": llmProvider };
