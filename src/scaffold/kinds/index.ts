import { basic } from "./basic.js";
import type { Kind } from "./kind.js";

export const KINDS: Record<string, Kind> = { basic };
