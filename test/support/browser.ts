// A real browser: `chromium` on PATH, or the one that CHROMIUM names.
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";

const NO_NETWORK = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--disable-quic",
];
export const MARKUP = '<img src=x onerror="window.ran=1"><script>window.ran=1</script>';

/**
 * Keeps a browser for a file's tests, and returns a function that opens a page in it. A script error, a breach of the
 * policy or a request elsewhere fails the test.
 */
export function useBrowser() {
  let browser: Awaited<ReturnType<typeof chromium.launch>>;

  beforeAll(async () => {
    const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
    browser = await chromium.launch({ executablePath, args: [...NO_NETWORK, "--disable-gpu", "--no-first-run"] });
  });
  afterAll(() => browser?.close());

  return async (url) => {
    const { origin } = new URL(url);
    const page = await browser.newPage({ colorScheme: "light" });
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (line) => /Content Security Policy/i.test(line.text()) && faults.push(line.text()));
    page.on("request", (request) => request.url().startsWith(origin) || faults.push(request.url()));
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    const textOf = (selector) => async () => (await page.locator(selector).allInnerTexts()).join("\n");
    const sees = (selector) => expect.poll(textOf(selector));
    const follow = (name) => page.getByRole("link", { name }).first().press("Enter");
    return { page, origin, sees, follow };
  };
}
