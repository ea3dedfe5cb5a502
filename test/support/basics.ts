import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import undiciTimers from "undici/lib/util/timers.js";
import { afterAll, beforeAll, onTestFinished, vi } from "vitest";

export const ROOT = join(import.meta.dirname, "../..");

let sharedCleanups: (() => unknown)[] | undefined;

/** Cleans up after the test, or after all of them if `shareAmongTests` is setting up. */
export function afterwards(cleanUp) {
  if (sharedCleanups) {
    sharedCleanups.unshift(cleanUp);
  } else {
    onTestFinished(cleanUp);
  }
}

/** Sets up once for the tests around it, for what is too slow to start for each. */
export function shareAmongTests(setUp) {
  const cleanups = [];
  beforeAll(async () => {
    sharedCleanups = cleanups;
    await setUp().finally(() => {
      sharedCleanups = undefined;
    });
  });
  afterAll(async () => {
    for (const cleanUp of cleanups) {
      await cleanUp();
    }
  });
}

/** A folder with these files, removed after the test. */
export function tempFolder(files = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "meshctl-test-")));
  afterwards(() => rmSync(folder, { recursive: true, force: true }));
  writeFiles(folder, files);
  return folder;
}

export function writeFiles(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
}

/**
 * From below the range that the system hands out, so that no other socket takes it before the test does. The UDP port
 * of the same number is held until the test file ends, which keeps every other test from choosing it. It is even,
 * because Vault takes the next port too, and above 10080, which fetch and browsers refuse.
 */
export async function freePort() {
  for (;;) {
    const port = 2 * randomInt(5500, 10_000);
    const claim = createSocket("udp4").unref();
    try {
      await once(claim.bind(port, "127.0.0.1"), "listening");
      const probe = createServer().listen(port, "127.0.0.1");
      await once(probe, "listening");
      await once(probe.close(), "close");
      return port;
    } catch (error) {
      claim.close();
      if (error.code !== "EADDRINUSE") {
        throw error;
      }
    }
  }
}

/** An HTTP server for the length of the test. The handler gets the body as its third argument. */
export async function httpServer(handle) {
  const server = createServer(async (incoming, response) => {
    const body = Buffer.concat(await incoming.toArray().catch(() => [])).toString();
    handle(incoming, response, body);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const close = () => {
    server.close();
    server.closeAllConnections();
  };
  afterwards(close);
  const { port } = server.address();
  return { port, url: `http://127.0.0.1:${port}`, close };
}

/** Once there is an answer, a failure of the connection shows only in reading it. */
export async function answerTo(outgoing) {
  const [response] = await once(outgoing, "response");
  for (const emitter of [outgoing, outgoing.socket]) {
    emitter.on("error", () => {});
  }
  return response;
}

/** Unlike fetch, this sends any header as it is given. */
export async function http(url, { method, headers, body } = {}) {
  const text = typeof body === "object" ? JSON.stringify(body) : body;
  const outgoing = request(url, { method: method ?? (body === undefined ? "GET" : "POST"), headers, agent: false });
  const response = await answerTo(outgoing.end(text));
  const received = Buffer.concat(await response.toArray()).toString();
  const json = received && response.headers["content-type"]?.includes("json") ? JSON.parse(received) : undefined;
  return { status: response.statusCode, headers: response.headers, text: received, json };
}

export const MCP_HEADERS = { "content-type": "application/json", accept: "application/json, text/event-stream" };

export function toolCall(name, args = {}, meta = undefined) {
  return { jsonrpc: "2.0", id: 1, method: "tools/call", params: { name, arguments: args, _meta: meta } };
}

/** A promise with its `resolve` attached, for holding a tool until the test lets it go. */
export function gate() {
  let open: (value?: unknown) => void;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(opened, { open });
}

/** What agents in this process have logged during the test. */
export function logged() {
  return vi.mocked(process.stderr.write).mock.calls.join("");
}

/** Returns a function that makes time jump for the timers set from now on, undici's included. Otherwise it runs as ever. */
export function skippableTime() {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"], shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  return async (seconds) => {
    await vi.advanceTimersByTimeAsync(seconds * 1000);
    // A timer of undici's starts at the first tick after it was set.
    undiciTimers.tick(1000);
    undiciTimers.tick(seconds * 1000);
  };
}
