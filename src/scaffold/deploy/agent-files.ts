import type { LanguageName } from "../languages/language.js";
import { renderFolder } from "../templates.js";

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
  const context = { ...LANGUAGES[language], dockerfile: "Dockerfile", web: false, ...agent, port: port || USUAL_PORT };
  return new Map(["common", language].flatMap((folder) => [...renderFolder(`deploy/agent/${folder}`, context)]));
}
