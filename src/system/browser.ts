import { execa } from "execa";
import type { Env } from "./env.js";
import { replaceFile } from "./files.js";

/**
 * Starts a browser on `url`, if there is one. A command line is public, so the browser is given the private file
 * `page`, which leads on to the URL. The caller removes that file.
 */
export function openBrowser(url: URL, page: string, env: Env): void {
  const target = url.href.replace(/[&"<>]/g, (character) => `&#${character.charCodeAt(0)};`);
  replaceFile(page, `<!doctype html><meta http-equiv="refresh" content="0;url=${target}">\n`);
  const opener = env.BROWSER || (process.platform === "darwin" ? "open" : "xdg-open");
  execa(opener, [page], { detached: true, stdio: "ignore", reject: false }).unref();
}
