import { invalid } from "../options.js";
import { camelCase, capitalized, type Language, literalIn, wordSet, wordsIn } from "./language.js";

const KEYWORDS = wordSet(`
  _ abstract assert boolean break byte case catch char class const continue default do double else enum extends false
  final finally float for goto if implements import instanceof int interface long native new null package private
  protected public return short static strictfp super switch synchronized this throw throws transient true try void
  volatile while`);

/** With "Application" after them, these are classes that the agent imports. */
const IMPORTED = ["Spring", "SpringBoot"];

const isIdentifier = (text: string): boolean => /^[A-Za-z_]\w*$/.test(text) && !KEYWORDS.has(text);

export const java: Language = {
  name: "java",
  title: "Java",
  aliases: ["jv"],
  reserved: new Set([
    ...KEYWORDS,
    ...wordSet("askPeer clone equals finalize getClass hashCode llm main message notify notifyAll toString wait yield"),
    // FreeMarker's, since the prompt names the context parameter.
    ...wordSet("as gt gte in lt lte using"),
  ]),
  spell: camelCase,
  literal: literalIn({
    list: (items) => `{${items.join(", ")}}`,
    // The only records are selectors.
    record: (entries) => `@Selector(${entries.map(([key, value]) => `${key} = ${value}`).join(", ")})`,
  }),
  project(name, javaPackage = defaultPackage(name)) {
    const parts = javaPackage.split(".");
    // The JVM loads no class of a user's from below java.
    if (!parts.every(isIdentifier) || parts[0] === "java") {
      throw invalid(`"${javaPackage}" cannot be a Java package.`, `Write it like ${defaultPackage(name)}.`);
    }
    const stem = wordsIn(name).map(capitalized).join("");
    const className = `${isIdentifier(stem) && !IMPORTED.includes(stem) ? "" : "Agent"}${stem}Application`;
    return { package: javaPackage, className, entry: `src/main/java/${parts.join("/")}/${className}.java` };
  },
  port: { file: "src/main/resources/application.yml", pattern: /MCP_MESH_HTTP_PORT:(\d+)/ },
  // Maven's first run downloads its plugins and the dependencies.
  startFlags: "--startup-timeout 300",
};

function defaultPackage(name: string): string {
  const joined = wordsIn(name).join("");
  return `com.example.${isIdentifier(joined) ? "" : "agent"}${joined}`;
}

/** Spring would read `${…}` in a URL as a property. */
export function withoutPlaceholders(url: string): string {
  return url.replace(/[{}]/g, encodeURIComponent);
}
