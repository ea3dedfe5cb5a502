/** What the command line gave, by flag name. */
export type ScaffoldOptions = { name: string } & Record<string, unknown>;

/** A kind of agent. Its templates are in templates/<language>/<kind>/, over those in templates/<language>/common/. */
export type Kind = (options: ScaffoldOptions) => Promise<Details> | Details;

export interface Details {
  /** Variables for the templates, beside `name`, `description`, `port` and `call`. */
  context?: Record<string, unknown>;
  /** A shell command that tries the agent once it runs. */
  call: string;
  /** It has dependencies of its own, which must be installed before it starts. */
  needsInstall?: boolean;
}
