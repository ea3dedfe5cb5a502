import docs from "meshctl:folder/docs";
import { MeshError } from "../protocol/errors.js";
import { didYouMean } from "../protocol/suggest.js";

export interface Page {
  topic: string;
  title: string;
  markdown: string;
}

export interface Hit {
  topic: string;
  section: string;
  line: string;
}

/** Other names for the pages, among them every topic of MCP Mesh's manual. */
const ALIASES: Record<string, string> = {
  a2a: "a2a-consumer a2a-producer agent-to-agent",
  agents:
    "quickstart quick hello tutorial trip-planner tripplanner decorators decorator streaming stream sse progress stream-str health health-checks heartbeat",
  architecture: "overview arch",
  calls: "proxies proxy communication failover balancing sessions",
  canaries: "canary promote",
  "client-files": "clients claude cursor gemini codex windsurf cline roo zed opencode",
  commands: "cli call list status start stop prerequisites prereq setup install completion man",
  compatibility:
    "jobs meshjob long-running task background schema-matching schema schemas " +
    "output-schema schema-registry service-views service-view views view serviceview upgrading upgrade migration migrations rollback",
  budgets: "budget tokens",
  configuration: "environment env config",
  connections: "multiplexing transport mux",
  debugging: "debug debugger inspect vscode",
  dependencies:
    "dependency-injection di injection capabilities caps tags tag-matching headers header-propagation propagation forwarding",
  deployment: "deploy docker compose helm kubernetes k8s run sizing",
  explaining: "audit audit-trail resolution-audit di-audit resolve graph doctor",
  languages: "python java maven spring polyglot",
  llm: "llm-integration kwargs model-params params llm-kwargs",
  machines: "invite join machine",
  media: "media-storage mediastore upload multimodal media-param mediaparam files s3",
  middleware: "interceptors",
  oauth: "login logout client-credentials",
  openapi: "swagger rest-adapter",
  opentelemetry: "otel otlp",
  overload: "shedding stuck",
  partners: "entity entities",
  questions: "elicitation sampling roots",
  registry: "reg",
  rest: "api api-integration fastapi express backend route routes",
  results: "structured bigint numbers",
  rollouts: "restart scale reconcile rollout",
  scaffolds: "scaffold scaffolding generate gen new templates wizard",
  security: "tls trust mtls",
  "suite-expressions": "assertions expressions",
  "suite-steps": "handlers routines",
  suites: "test tsuite suite",
  systemd: "systemctl service unit",
  supervision: "supervisor crashes",
  testing: "curl mcp-api",
  tracing: "observability monitoring tempo grafana trace",
  typescript: "ts tsx tsconfig aliases commonjs",
};

export function listPages(): Page[] {
  return Object.entries(docs).map(([file, markdown]) => ({
    topic: file.replace(/\.md$/, ""),
    title: /^# (.*)/.exec(markdown)?.[1] ?? file,
    markdown,
  }));
}

export function findPage(wanted: string): Page {
  const name = wanted.toLowerCase().replace(/\.md$/, "");
  const pages = listPages();
  const namesOf = ({ topic }: Page): string[] => [topic, ...(ALIASES[topic]?.split(" ") ?? [])];
  const page = pages.find(({ topic }) => topic === name) ?? pages.find((each) => namesOf(each).includes(name));
  if (page) {
    return page;
  }
  throw new MeshError(`The manual has no topic "${wanted}".`, {
    code: "NOT_FOUND",
    hint:
      didYouMean(name, pages.flatMap(namesOf)) ??
      "`meshctl man --list` shows the topics, and --search looks inside them.",
  });
}

/** The lines that hold every word of the query, in any case. */
export function searchPages(query: string): Hit[] {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  return listPages().flatMap(({ topic, title, markdown }) => {
    let section = title;
    return markdown.split("\n").flatMap((line) => {
      section = /^#{2,} (.*)/.exec(line)?.[1] ?? section;
      return words.every((word) => line.toLowerCase().includes(word)) ? { topic, section, line: line.trim() } : [];
    });
  });
}
