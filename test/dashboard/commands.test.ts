import { chmodSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { http, httpServer } from "../support/basics.js";
import { agentFile, alive, workspace } from "../support/cli.js";

const FILES = { "hello.ts": agentFile("hello", `{ name: "greet", execute: () => "hi" }`) };
const URL_IN_TEXT = /(http:\/\/127\.0\.0\.1:\d+)\/#token=(\w+)/;

it("start --ui serves a mesh on TLS, keeps its token secret, and ends with a bare stop", async () => {
  const cli = await workspace({ ...FILES, browser: '#!/bin/sh\necho "$@" > opened\n' });
  chmodSync(join(cli.cwd, "browser"), 0o755);
  const args = ["start", "hello.ts", "-d", "--tls-auto", "--ui-port", "0", "--dashboard"];
  const { stderr } = await cli.spawn(args, { env: { BROWSER: join(cli.cwd, "browser") } });
  const [url, origin, token] = URL_IN_TEXT.exec(stderr);
  const [pid] = cli.pids("meshctl-ui");
  const headers = { authorization: `Bearer ${token}` };
  const { json } = await http(`${origin}/api/call?agent=hello&tool=greet`, { body: {}, headers });
  expect(json.result.content[0].text).toBe("hi");
  expect((await http(`${origin}/views/mesh/view.js`)).headers["content-type"]).toContain("javascript");

  await expect.poll(() => readFileSync(join(cli.cwd, "opened"), "utf8")).toContain(".html");
  const page = readFileSync(join(cli.cwd, "opened"), "utf8").trim();
  expect(readFileSync(page, "utf8")).toContain(url);
  expect(statSync(page).mode & 0o077).toBe(0);
  const logs = readdirSync(join(cli.home, "logs")).map((file) => readFileSync(join(cli.home, "logs", file), "utf8"));
  const [listed, again, commandLine] = await Promise.all([
    cli.run("list", "--json"),
    cli.run("ui"),
    execa("ps", ["-o", "args=", "-p", `${pid}`]),
  ]);
  expect([page, ...logs, listed.all, commandLine.stdout].join()).not.toContain(token);
  expect(again.stdout).toBe(url);

  // The dashboard is no reason for the registry to stay.
  expect((await cli.run("stop", "--keep-ui")).stderr).toBe("Stopped hello, registry");
  expect(alive(pid)).toBe(true);
  await cli.run("stop");
  expect([alive(pid), existsSync(page)]).toEqual([false, false]);
});

it("ui ends with Ctrl-C or with stop --ui, which leaves the rest", async () => {
  const cli = await workspace();
  const foreground = cli.background("ui", "--ui-port", "0");
  await expect.poll(() => foreground.output).toMatch(URL_IN_TEXT);
  const [first] = cli.pids("meshctl-ui");
  foreground.child.kill("SIGINT");
  expect((await foreground.child).exitCode).toBe(0);
  expect([alive(first), cli.pids("meshctl-ui")]).toEqual([false, []]);

  await cli.run("start", "--registry-only", "-d", "--ui", "--ui-port", "0");
  const [second] = cli.pids("meshctl-ui");
  await cli.run("stop", "--ui");
  expect([alive(second), alive(cli.pids("registry")[0])]).toEqual([false, true]);
});

it("a start in the foreground takes its dashboard with it", async () => {
  const cli = await workspace(FILES);
  const foreground = cli.background("start", "hello.ts", "--ui-port", "0");
  await expect.poll(() => foreground.output).toMatch(URL_IN_TEXT);
  const [pid] = cli.pids("meshctl-ui");
  expect(alive(pid)).toBe(true);
  foreground.child.kill("SIGINT");
  await foreground.child;
  expect(alive(pid)).toBe(false);
});

it("a start that fails leaves neither dashboard nor agent", async () => {
  const cli = await workspace(FILES);
  const { port } = await httpServer(() => {});
  expect(await cli.fail("start", "hello.ts", "-d", "--ui-port", `${port}`)).toMatch(/port is in use.*--ui-port/s);
  expect(await cli.fail("start", "hello.ts", "-d", "--ui-port", "0", "--connect-only")).toContain("No registry");
  expect([...cli.pids("meshctl-ui"), ...cli.pids("hello")]).toEqual([]);
});
