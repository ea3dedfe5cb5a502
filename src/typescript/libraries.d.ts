declare module "esbuild-wasm/esm/browser.js" {
  export * from "esbuild-wasm";
}

/** Node has this global, but only the DOM's types declare it. */
declare namespace WebAssembly {
  function compile(bytes: Uint8Array): Promise<Module>;
}
