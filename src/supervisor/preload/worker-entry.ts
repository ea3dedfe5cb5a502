import { pathToFileURL } from "node:url";
import { installPreload } from "./install.js";

// What a worker thread starts with. Its first argument is the file that it was asked to run.

process.argv.splice(1, 1);
const entry = await installPreload(process.argv[1] ?? "");
await import(pathToFileURL(entry).href);
