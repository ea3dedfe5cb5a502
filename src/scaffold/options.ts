import { MeshError } from "../protocol/errors.js";

export const RESPONSE_FORMATS = ["text", "json"];
export const FILTER_MODES = ["all", "best_match", "*"];
/** Of a description. A Java string holds 65,535 bytes. */
export const MAX_TEXT_LENGTH = 4000;

/** A tool of a basic agent. */
export interface ToolRequest {
  capability: string;
  description?: string;
  tags?: string[];
  dependencies?: string[];
}

/** What was asked for, by flag name, whether on the command line, in a config file or in the wizard. */
export interface ScaffoldOptions {
  kind?: string;
  name?: string;
  lang?: string;
  output?: string;
  port?: number;
  description?: string;
  tags?: string[];
  package?: string;
  "template-dir"?: string;
  "tool-name"?: string;
  "tool-description"?: string;

  vendor?: string;
  model?: string;
  "base-url"?: string;
  "system-prompt"?: string;
  "context-param"?: string;
  "response-format"?: string;
  filter?: string;
  "filter-mode"?: string;
  "max-iterations"?: number;

  url?: string;
  offline?: boolean;
  "auth-env"?: string;
  "allow-private-network"?: boolean;

  /** These two come only from a config file. */
  tools?: ToolRequest[];
  "provider-tags"?: string[];
}

/** The items of a flag that has commas between them. */
export function listIn(...values: string[]): string[] {
  const items = values.flatMap((value) => value.split(",")).map((item) => item.trim());
  return [...new Set(items.filter(Boolean))];
}

export function invalid(message: string, hint: string): MeshError {
  return new MeshError(message, { code: "INVALID_INPUT", hint });
}
