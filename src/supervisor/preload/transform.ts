import { pathToFileURL } from "node:url";
import { transform } from "sucrase";
import { findUnsupported } from "./unsupported.js";

/** Strips the types from a TypeScript module. The source map keeps stack traces true. */
export function stripTypes(source: string, path: string): string {
  const refuse = (problem: string, offset: number): SyntaxError => {
    const lines = source.slice(0, offset).split("\n");
    const error = new SyntaxError(`${path}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}: ${problem}`);
    // The parser's own stack is of no use to the file's author.
    return Object.assign(error, { stack: `SyntaxError: ${error.message}` });
  };
  let stripped: ReturnType<typeof transform>;
  try {
    stripped = transform(source, {
      transforms: ["typescript"],
      disableESTransforms: true,
      filePath: path,
      sourceMapOptions: { compiledFilename: path },
    });
  } catch (error) {
    const { message, pos = 0 } = error as Error & { pos?: number };
    throw refuse(message.replace(`Error transforming ${path}: `, "").replace(/ \(\d+:\d+\)$/, ""), pos);
  }
  const unsupported = findUnsupported(source);
  if (unsupported) throw refuse(unsupported.problem, unsupported.offset);

  const map = Buffer.from(JSON.stringify({ ...stripped.sourceMap, sources: [pathToFileURL(path).href] })).toString(
    "base64",
  );
  return `${stripped.code}\n//# sourceMappingURL=data:application/json;base64,${map}`;
}
