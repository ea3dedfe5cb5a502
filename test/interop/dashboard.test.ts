import { expect, it } from "vitest";
import { z } from "../../src/index.js";
import { MARKUP, useBrowser } from "../support/browser.js";
import { workspace } from "../support/cli.js";
import { testMesh } from "../support/mesh.js";

const openPage = useBrowser();

/** A mesh, and a page that shows it. */
async function openDashboard() {
  const mesh = await testMesh();
  const cli = await workspace({}, { env: { MCP_MESH_REGISTRY_URL: mesh.url } });
  const { stdout: url } = await cli.run("ui", "-d", "--ui-port", "0");
  return { mesh, url, ...(await openPage(url)) };
}

it("follows the mesh from empty, through a loss, to the registry's absence", async () => {
  const { mesh, page, sees, follow } = await openDashboard();
  await sees(".canvas").toContain("No agents yet");
  expect(page.url()).not.toContain("token");

  const pro = await mesh.agent("pro", { name: "weather", tags: ["accurate"], execute: () => "" });
  await mesh.agent("basic", { name: "weather", dependencies: ["plan"], execute: () => "" });
  const dependencies = [{ capability: "weather", tags: ["+accurate"] }, "wether"];
  await mesh.agent("planner", { name: "plan", dependencies, execute: () => "" });
  await expect.poll(() => page.locator(".wire").count()).toBe(3);
  expect(await page.locator(".wire.fallback").count()).toBe(1);
  await sees(".unresolved").toMatch(/wether\s+unresolved/);

  await follow(/^planner/);
  await sees(".need").toMatch(/chosen\s+pro\s+scores 10\s+fallback\s+basic.*Did you mean "weather"/s);
  await pro.stop();
  await sees(".node.down").toMatch(/pro\s+unhealthy/);
  await sees(".need").toMatch(/chosen\s+basic.*dropped\s+pro\s+is unhealthy/s);
  // The graph was drawn anew, and the keyboard has kept its place.
  await sees(":focus").toContain("planner");

  await mesh.stopRegistry();
  await sees("#banner").toContain("as it was last seen");
  await mesh.startRegistry();
  await sees("#connection").toContain("Live");
});

it("shows markup as text", async () => {
  const { mesh, page, sees, follow } = await openDashboard();
  const parameters = z.object({ [MARKUP]: z.enum([MARKUP]).optional().describe(MARKUP) });
  const tool = { name: "show", description: MARKUP, tags: [MARKUP], parameters, execute: () => MARKUP };
  await mesh.agent({ name: "odd", description: MARKUP }, tool);
  await follow(/^odd/);
  await sees(".panel .description").toBe(MARKUP);
  await follow(/^show/);
  await sees(".field code").toBe(MARKUP);
  await page.getByRole("button", { name: "Call" }).click();
  await sees(".outcome pre").toBe(MARKUP);
  expect(await page.locator("main img, main script").count()).toBe(0);
  expect(await page.evaluate("window.ran")).toBeUndefined();
  await expect(page.evaluate("document.body.innerHTML = '<b></b>'")).rejects.toThrow("TrustedHTML");
});

it("calls a tool from a form made of its schema", async () => {
  const { mesh, page, sees, follow } = await openDashboard();
  const parameters = z.object({
    city: z.string(),
    nights: z.int().min(0),
    cabin: z.enum(["economy", "first"]),
    pets: z.boolean().nullable().optional(),
    stops: z.array(z.string()).optional(),
    guest: z.object({ surname: z.string() }).optional(),
    note: z.string().optional(),
  });
  const received = [];
  await mesh.agent("hotel", { name: "book", parameters, execute: (args) => received.push(args) });
  await follow("Tools");
  await follow(/^book/);
  await page.getByLabel("city").fill("007");
  await page.getByLabel("nights").fill("0");
  await page.getByLabel("cabin").selectOption("first");
  await page.getByLabel("pets").selectOption("false");
  await page.getByLabel("surname").fill("O'Neil");
  await page.getByLabel("stops").fill("[oops");
  await page.getByLabel("city").press("Enter");
  await page.getByLabel("stops").fill('["Porto"]');
  await page.getByLabel("city").press("Enter");
  await sees(".outcome").toContain("succeeded");
  const guest = { surname: "O'Neil" };
  expect(received).toEqual([{ city: "007", nights: 0, cabin: "first", pets: false, stops: ["Porto"], guest }]);

  await page.getByLabel("Write JSON").check();
  expect(JSON.parse(await page.getByLabel("Arguments as JSON").inputValue())).toEqual(received[0]);
  await page.getByLabel("Arguments as JSON").fill('{"city": 1}');
  await page.getByRole("button", { name: "Call" }).click();
  await sees(".outcome").toMatch(/failed.*city/s);
});

it("draws a call's trace with its failover, and searches traces", async () => {
  const { mesh, page, sees, follow } = await openDashboard();
  const broken = await mesh.fake("broken", { capability: "weather", version: "2.0.0" }, () => {});
  broken.close();
  await mesh.agent("sky", { name: "weather", execute: () => "sunny" });
  await mesh.agent(
    "planner",
    { name: "plan", dependencies: ["weather"], execute: (_args, weather) => weather({}) },
    { name: "crash", execute: () => Promise.reject(new Error(MARKUP)) },
  );
  for (const [name, outcome] of [
    [/^crash/, "failed"],
    [/^plan\b/, "succeeded"],
  ]) {
    await follow("Tools");
    await follow(name);
    await page.getByRole("button", { name: "Call" }).click();
    await sees(".outcome").toContain(outcome);
    await follow("View trace");
    await sees(".panel-head").toContain(outcome);
  }
  await sees(".span-name").toMatch(/^plan.*\n.*→ broken\n.*→ sky-\w+\nweather\s*sky$/);
  expect(await page.locator(".span.bad").count()).toBe(1);

  await sees(".list code").toBe("plan\ncrash");
  await page.getByLabel("Agent", { exact: true }).selectOption("sky");
  await sees(".list code").toBe("plan");
  await page.getByLabel("Agent", { exact: true }).selectOption("");
  await page.getByLabel("Outcome").selectOption("Failed");
  await sees(".list code").toBe("crash");
  await follow(/^crash/);
  await sees(".span-error").toContain(MARKUP);
  await page.getByLabel("Operation or trace id").fill("nothing");
  await sees(".list").toContain("No traces");
});

it("is locked without the token, and keeps the theme that was chosen", async () => {
  const { page, url, origin, sees } = await openDashboard();
  await sees("#connection").toContain("Live");
  await page.evaluate("localStorage.clear()");
  await page.goto(origin);
  await sees("main").toContain("needs its token");
  await page.goto(url);
  await sees("main").toContain("No agents yet");

  const background = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
  const light = await background();
  await page.getByRole("button", { name: /light and dark/ }).press("Enter");
  await page.reload();
  expect(await background()).not.toBe(light);
});
