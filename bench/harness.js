import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Pool } from "undici";

export const BIN = join(import.meta.dirname, "../bin/run.js");
export const agentPath = (name) => join(import.meta.dirname, "agents", name);

const cleanups = [];

export function afterwards(work) {
  cleanups.push(work);
}

export async function cleanUp() {
  while (cleanups.length > 0) {
    await Promise.resolve().then(cleanups.pop()).catch(console.error);
  }
}

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), "meshctl-bench-"));
  afterwards(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Processes get a bare environment: a variable such as NODE_EXTRA_CA_CERTS would slow every Node and flatter the ratios. */
export function launch(command, args, { env, ...options } = {}) {
  const child = spawn(command, args, { stdio: "ignore", env: { PATH: process.env.PATH, ...env }, ...options });
  const exited = once(child, "exit");
  afterwards(() => child.kill("SIGKILL") && exited);
  return child;
}

/** A mesh of its own, driven through the command line. */
export async function newMesh(more = {}, bin = BIN) {
  const [home, port] = [tempFolder(), await freePort()];
  const env = { PATH: process.env.PATH, MCP_MESH_HOME: home, MCP_MESH_REGISTRY_PORT: `${port}`, ...more };
  const meshctl = (...args) => execFileSync(process.execPath, [bin, ...args], { env, encoding: "utf8", stdio: "pipe" });
  afterwards(() => meshctl("stop", "--force"));
  const pid = (name) => Number.parseInt(readFileSync(join(home, "pids", `${name}.pid`), "utf8"), 10);
  return { env, port, url: `http://127.0.0.1:${port}`, meshctl, pid };
}

export async function untilItAnswers(url) {
  for (let tries = 0; tries < 300; tries++) {
    if (await fetch(url).catch(() => delay(100))) {
      return;
    }
  }
  throw new Error(`${url} did not come up.`);
}

/** The cheapest HTTP client there is, so that it is the server that gets measured. It gives `{ status, text }`. */
export function bareClient(url) {
  const pool = new Pool(url);
  afterwards(() => pool.destroy());
  const headers = { "content-type": "application/json", accept: "application/json, text/event-stream" };
  return (method, path, body) =>
    new Promise((resolve, reject) => {
      const response = { status: 0, text: "" };
      pool.dispatch(
        { method, path, headers, body: body && JSON.stringify(body), reset: false },
        {
          onRequestStart() {},
          onResponseStart: (_controller, status) => Object.assign(response, { status }),
          onResponseData: (_controller, chunk) => Object.assign(response, { text: response.text + chunk }),
          onResponseEnd: () => resolve(response),
          onResponseError: (_controller, error) => reject(error),
        },
      );
    });
}

export function megabytes(pid) {
  return Number(execFileSync("ps", ["-o", "rss=", "-p", String(pid)], { encoding: "utf8" })) / 1024;
}

export const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1];
export const median = (values) => percentile(values, 0.5);

export function heading(text) {
  console.log(`\n${text}`);
}

const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

export function row(label, value, unit) {
  console.log(`  ${label.padEnd(52)}${figure(value).padStart(9)} ${unit}`);
}

/** A figure beside its target, which is `{ atLeast }` or `{ atMost }`. */
export function verdict(label, value, unit, { atLeast = 0, atMost = Number.POSITIVE_INFINITY }) {
  const target = atLeast ? `≥ ${figure(atLeast)}` : `≤ ${figure(atMost)}`;
  row(label, value, `${unit.padEnd(8)} target ${target}: ${value >= atLeast && value <= atMost ? "met" : "MISSED"}`);
}
