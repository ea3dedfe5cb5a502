import { isMainThread } from "node:worker_threads";
import { isInstalled, isTypeScriptOrJsx } from "../../typescript/files.js";
import { findEntry } from "../../typescript/resolver.js";

// What a child of `fork()` imports before its own file. A worker thread that inherits the flag has worker-entry.ts.

const file = process.argv[1] && findEntry(process.argv[1]);
if (isMainThread && file && (isTypeScriptOrJsx(file) || !isInstalled(file))) {
  const { installPreload } = await import("./install.js");
  await installPreload(file);
}
