import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import { findAbove } from "../../system/files.js";
import { findOnPath, isProgram } from "../../system/programs.js";
import { type Language, readCode } from "./language.js";

const NAME = /@MeshAgent\((?:[^()"]|"[^"]*")*?\bname\s*=\s*"([^"]+)"/;

export const java: Language = {
  name: "java",
  extensions: [".jar", ".java", "pom.xml"],
  entries: ["pom.xml"],
  bindVariable: "SERVER_ADDRESS",
  // Spring takes its port from many places, so a restart assumes that there is a fixed one.
  outline(file) {
    if (file.endsWith(".jar")) {
      return { names: [basename(file, ".jar").replace(/-\d.*$/, "")], namesPort: true };
    }
    const root = findProject(file);
    const ownPart = readFileSync(join(root, "pom.xml"), "utf8").replace(
      /<!--.*?-->|<(parent|dependencies|build)>.*?<\/\1>/gs,
      "",
    );
    const names = [...declaredNames(root), /<artifactId>\s*([^<\s]+)/.exec(ownPart)?.[1], basename(root)];
    return { names, root, namesPort: true };
  },
  invoke(file, given, { name }) {
    const runtime = findJava(given);
    // It makes up its own id, so only its name tells which entry of the registry is this process.
    const env = { MCP_MESH_AGENT_NAME: name };
    if (file.endsWith(".jar")) {
      return { command: runtime, args: ["-jar", file], env };
    }
    const cwd = findProject(file);
    const command = [join(cwd, "mvnw"), findOnPath("mvn", given)].find(isProgram);
    if (!command) {
      throw notInstalled("Maven", "`apt install maven` or `brew install maven`");
    }
    return { command, args: ["--quiet", "--batch-mode", "--file", join(cwd, "pom.xml"), "spring-boot:run"], cwd, env };
  },
};

function findProject(file: string): string {
  const pom = findAbove(dirname(file), "pom.xml");
  if (pom) {
    return dirname(pom);
  }
  throw new MeshError(`${file} is not in a Maven project.`, {
    code: "NOT_FOUND",
    hint: "Name a jar, or a folder with a pom.xml.",
  });
}

function declaredNames(root: string): (string | undefined)[] {
  const sources = join(root, "src/main/java");
  const files = existsSync(sources) ? readdirSync(sources, { recursive: true, encoding: "utf8" }) : [];
  return files.filter((each) => each.endsWith(".java")).map((each) => NAME.exec(readCode(join(sources, each)))?.[1]);
}

function findJava(env: Env): string {
  const found = [env.JAVA_HOME && join(env.JAVA_HOME, "bin/java"), findOnPath("java", env)].find(isProgram);
  if (found) {
    return found;
  }
  throw notInstalled("Java 17 or later", "`apt install default-jdk` or `brew install openjdk`");
}

function notInstalled(what: string, commands: string): MeshError {
  return new MeshError(`A Java agent needs ${what}, which is not on PATH.`, {
    code: "NOT_INSTALLED",
    hint: `Install it with ${commands}.`,
  });
}
