declare module "sucrase/dist/parser/index.js" {
  /** `isType` marks what stripping removes. */
  export function parse(
    source: string,
    jsx: boolean,
    typescript: boolean,
    flow: boolean,
  ): { tokens: { start: number; end: number; isType: boolean }[] };
}
