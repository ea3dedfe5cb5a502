import type { Language } from "../languages/language.js";
import type { ScaffoldOptions } from "../options.js";

/** The options, with what every kind needs filled in. */
export interface Request extends ScaffoldOptions {
  name: string;
  language: Language;
  port: number;
  tags: string[];
}

/** A kind of agent. Its templates are in templates/<language>/<kind>/, over those in templates/<language>/common/. */
export interface Kind {
  summary: string;
  /** The options that it takes, beside those that all kinds take. */
  takes: (keyof ScaffoldOptions)[];
  defaultName?(options: ScaffoldOptions): string;
  plan(request: Request): Promise<Details> | Details;
}

export interface Prerequisite {
  /** A sentence that names it. */
  text: string;
  /** The agent to scaffold, if it is one: its kind, name and flags, and the variables for its secrets. */
  agent?: { kind: string; name: string; flags: string[]; secrets: string[] };
}

export interface Details {
  /** Variables for the templates, beside those that all kinds have. */
  context: Record<string, unknown>;
  /** A shell command that tries the agent once it runs. */
  call: string;
  /** What must be running before that command can work. */
  prerequisite?: Prerequisite;
  /** The variables that must hold a secret when it starts. */
  secrets?: string[];
  /** What the user should know before starting it. */
  notes?: string[];
  /** It is a web app, which needs an install for its framework even in TypeScript. */
  web?: boolean;
}
