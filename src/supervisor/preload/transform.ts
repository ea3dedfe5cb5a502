import { pathToFileURL } from "node:url";
import { transform } from "sucrase";

/** Strips the types from a TypeScript module. The source map keeps stack traces true. */
export function stripTypes(source: string, path: string): string {
  try {
    const { code, sourceMap } = transform(source, {
      transforms: ["typescript"],
      disableESTransforms: true,
      filePath: path,
      sourceMapOptions: { compiledFilename: path },
    });
    const map = Buffer.from(JSON.stringify({ ...sourceMap, sources: [pathToFileURL(path).href] })).toString("base64");
    return `${code}\n//# sourceMappingURL=data:application/json;base64,${map}`;
  } catch (error) {
    // The parser's own stack is of no use to the file's author.
    const [, reason, line, column] = /: ([^\n]*) \((\d+):(\d+)\)$/.exec((error as Error).message) ?? [];
    const failure = new SyntaxError(line ? `${path}:${line}:${column}: ${reason}` : (error as Error).message);
    failure.stack = `SyntaxError: ${failure.message}`;
    throw failure;
  }
}
