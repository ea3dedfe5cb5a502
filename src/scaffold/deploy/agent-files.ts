import type { LanguageName } from "../languages/language.js";
import { renderFolder } from "../templates.js";
import { ESCAPING_CMD } from "./image/redis-password.js";

export interface Deployable {
  name: string;
  language: LanguageName;
  /** 0 stands for any port, which in a container is the usual one. */
  port: number;
  /** The names of the variables that hold its keys and tokens. */
  secrets: string[];
  /** It is a web app, whose port is not on the mesh's TLS. */
  web?: boolean;
  /** Its file, from the top of the build context. Default: where a scaffold has it. */
  entry?: string;
  /** Its Dockerfile, likewise. */
  dockerfile?: string;
  /** For an image that takes more than the agent's folder and `npm install`. */
  image?: ImageDetails;
  /** Patterns that go before the usual ones of its dockerignore. */
  inherited?: string[];
  /** Patterns that go after them. */
  alsoIgnored?: string[];
  /** Variables that its Secret may lack. */
  optionalSecrets?: string[];
  /** Variables with their values. */
  settings?: { variable: string; value: string }[];
  replicas?: number;
  /** Its name in the mesh, or empty to leave that to its code. Default: `name`. */
  agentName?: string;
}

export interface ImageDetails {
  /** The build context, from the Dockerfile's folder. */
  context: string;
  /** Those that install the packages and copy the code. */
  instructions: string;
}

export const USUAL_PORT = 8080;

const LANGUAGES = {
  typescript: {
    entry: "src/index.ts",
    ignored: ["**/node_modules", "*/**/.meshctl"],
    memory: { request: "128Mi", limit: "512Mi" },
  },
  python: {
    entry: "main.py",
    ignored: ["**/.venv", "**/__pycache__", "**/node_modules", "**/.meshctl"],
    memory: { request: "256Mi", limit: "1Gi" },
  },
  java: { entry: "pom.xml", ignored: ["target"], memory: { request: "512Mi", limit: "1Gi" } },
};

/** An agent's Dockerfile, .dockerignore and helm-values.yaml, by path relative to its folder. */
export function deploymentFiles(agent: Deployable): Map<string, string> {
  const { language, port } = agent;
  const { secrets, optionalSecrets = [], settings = [] } = agent;
  const context = {
    ...LANGUAGES[language],
    ...{ dockerfile: "Dockerfile", web: false, inherited: [], alsoIgnored: [], optionalSecrets, settings },
    agentName: agent.name,
    escapingCmd: ESCAPING_CMD,
    ...agent,
    port: port || USUAL_PORT,
    hasSecrets: secrets.length + optionalSecrets.length > 0,
    hasEnv: secrets.length + optionalSecrets.length + settings.length > 0,
  };
  return new Map(["common", language].flatMap((folder) => [...renderFolder(`deploy/agent/${folder}`, context)]));
}
