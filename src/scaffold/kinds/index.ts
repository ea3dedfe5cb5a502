import { a2aConsumer } from "./a2a-consumer.js";
import { api } from "./api.js";
import { basic } from "./basic.js";
import type { Kind } from "./kind.js";

export const KINDS: Record<string, Kind> = { basic, api, "a2a-consumer": a2aConsumer };
