import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { isOfTrace, LogView, logEntryJson } from "../../src/cli/log-views.js";
import { traceIdIn, withTraceId } from "../../src/protocol/trace-tags.js";
import { LogFile, logPath } from "../../src/supervisor/log-file.js";
import { readStoredLine, storedLine } from "../../src/supervisor/log-line.js";
import { allLogs, readLogs } from "../../src/supervisor/log-reader.js";
import { findHome } from "../../src/system/home.js";
import { tempFolder } from "../support/basics.js";

const STAMP = "2026-03-01T09:00:00.250Z";
const NOW = Date.parse(STAMP);
const ID = "4bf92f3577b34da6a3ce929d0e0e4736";

function entryOf(stored, log = "a") {
  const line = readStoredLine(stored);
  return { ...line, log, moment: Date.parse(line.time) || 0 };
}
const shown = (stored, options = {}) =>
  new LogView(["a"], { labelled: false, timestamps: true, ...options }).format(entryOf(stored));

describe("a stored line", () => {
  beforeEach(() => void vi.stubEnv("TZ", "Asia/Kolkata"));

  it.each([
    ["plain text", "hello", `[${STAMP}] hello`],
    ["our logger's", "2026-03-01T09:00:00.200Z INFO  up", "2026-03-01T09:00:00.200Z INFO  up"],
    ["Spring's", "2026-03-01T10:00:00.200+01:00  INFO 7 --- up", "2026-03-01T10:00:00.200+01:00  INFO 7 --- up"],
    ["Python's, in India", "2026-03-01 14:30:00 INFO     up", `${STAMP} INFO     up`],
    ["Python's default, in UTC", "2026-03-01 09:00:00,123 up", `${STAMP} up`],
    ["Logback's", "09:00:00.249 [main] INFO up", `${STAMP} [main] INFO up`],
    ["rich's", "[03/01/26 09:00:00] INFO up", `${STAMP} INFO up`],
    ["Rust's, in colour", `\x1b[2m${STAMP}\x1b[0m up`, `\x1b[2m${STAMP}\x1b[0m up`],
    ["logfmt", `time=${STAMP} msg=up`, `time=${STAMP} msg=up`],
    ["one with its level first", "INFO:     2026-03-01 09:00:00 up", `${STAMP} INFO:     up`],
    ["Go's", "2026/03/01 09:00:00 up", `${STAMP} up`],
    ["one that looks like our stamp", "[2026-03-01T09:00:00.000Z] up", `${STAMP} up`],
    ["a replica's", "[0a1b2c3d] 2026-03-01 09:00:00 up", `[0a1b2c3d] ${STAMP} up`],
    ["a canary's", `[canary 0a1b2c3d] ${STAMP} up`, `[canary 0a1b2c3d] ${STAMP} up`],
    ["pino's", `{"time":${NOW},"msg":"up"}`, `{"time":${NOW},"msg":"up"}`],
    ["winston's", `{"timestamp":"${STAMP}"}`, `{"timestamp":"${STAMP}"}`],
    ["JSON without a time", '{"msg":"up"}', `[${STAMP}] {"msg":"up"}`],
  ])("has one time for %s", (_, printed, stored) => {
    expect(storedLine(printed, NOW)).toBe(stored);
    expect(Math.abs(entryOf(stored).moment - NOW)).toBeLessThan(100);
    expect(shown(stored).match(/\d\d:\d\d:\d\d|\d{13}/g)).toHaveLength(1);
  });

  it.each(["2019-05-05 09:00:00 sold", "2019-05-05T09:00:00.000Z sold", "09:15:00 to Oslo", '{"time":1500000000}'])(
    "keeps the data in %s, and goes by when it was written",
    (printed) => expect(readStoredLine(storedLine(printed, NOW))).toEqual({ time: STAMP, text: printed }),
  );

  it("is read back with about the time of writing, whatever was printed", () => {
    const pieces = fc.constantFrom(
      "[",
      "]",
      " ",
      "T",
      "Z",
      "2026-03-01",
      "09:00:00",
      ".2",
      "+99:00",
      "[0a1b2c3d] ",
      "{",
    );
    const printed = fc.array(fc.oneof(pieces, fc.string({ maxLength: 2 }))).map((parts) => parts.join(""));
    fc.assert(fc.property(printed, (text) => Math.abs(entryOf(storedLine(text, NOW)).moment - NOW) <= 60_000));
  });

  it("of 0.1.0, which had two times, is shown with one", () => {
    const stored = `[${STAMP}] [0a1b2c3d] 2026-03-01 09:00:00 INFO up`;
    expect(shown(stored)).toBe("[0a1b2c3d] 2026-03-01 09:00:00 INFO up");
    expect(JSON.parse(logEntryJson(entryOf(stored)))).toEqual({
      time: STAMP,
      text: "[0a1b2c3d] INFO up",
      agent: "a",
      instance: "0a1b2c3d",
    });
  });

  it("of JSON is shown as JSON, with its labels as fields and its numbers unrounded", () => {
    expect(shown(`[${STAMP}] [0a1b2c3d] {"agent":12345678901234567890,"m":"\u009b2J"}`, { labelled: true })).toBe(
      `{"agent":12345678901234567890,"m":"\\u009b2J","time":"${STAMP}","mesh_agent":"a","instance":"0a1b2c3d"}`,
    );
  });
});

describe("a trace's tag", () => {
  it("goes on each line once", () => {
    const tagged = withTraceId("a\r\n\n  b\n{}", "t");
    expect(tagged).toBe('a trace_id=t\r\n\n  b trace_id=t\n{"trace_id":"t"}');
    expect(withTraceId(tagged, "t")).toBe(tagged);
  });

  it("leaves any JSON object valid, with the fields that it had", () => {
    const keys = fc.oneof(fc.string(), fc.constant("trace_id"));
    fc.assert(
      fc.property(fc.dictionary(keys, fc.jsonValue()), (object) => {
        const text = JSON.stringify(object);
        const fields = JSON.parse(withTraceId(text, ID));
        expect(fields).toMatchObject(JSON.parse(text));
        expect(traceIdIn("", fields)).toBe(ID);
      }),
    );
  });

  it.each([
    [`up trace_id=${ID}`, ID.slice(0, 4), true],
    [`{"trace_id":"${ID}"}`, ID, true],
    ["DEBUG [4bf92f35] as Python writes it", ID, true],
    [`compared with ${ID} trace_id=other`, ID, false],
    ["order 4bf9", "4bf9", false],
  ])("in %s matches %s: %s", (text, id, matches) => expect(isOfTrace(entryOf(`[${STAMP}] ${text}`), id)).toBe(matches));
});

describe("several logs", () => {
  const at = (second, text) => `[2026-03-01T09:00:0${second}.000Z] ${text}\n`;
  async function read(files, query) {
    const home = findHome({ MCP_MESH_HOME: tempFolder(files) });
    const lines = [];
    await readLogs(
      () => allLogs(home),
      { tail: 0, ...query },
      ({ log, text }) => void lines.push(`${log} ${text}`),
    );
    return lines;
  }

  it("are merged by time, and a line without one stays with the line before", async () => {
    const files = {
      "logs/a.log": `${at(1, "one")}  more\n${at(4, "four")}`,
      "logs/b.log": at(2, "two") + at(3, "three"),
    };
    expect(await read(files)).toEqual(["a one", "a   more", "b two", "b three", "a four"]);
    expect(await read(files, { tail: 2 })).toEqual(["b three", "a four"]);
    expect(
      await read(files, { since: Date.parse("2026-03-01T09:00:02Z"), until: Date.parse("2026-03-01T09:00:03Z") }),
    ).toEqual(["b two", "b three"]);
    expect(await read(files, { tail: 1, filter: ({ text }) => text.startsWith("t") })).toEqual(["b three"]);
  });

  it("are followed through rotation, half-written lines and logs that begin later", async () => {
    const home = findHome({ MCP_MESH_HOME: tempFolder() });
    const first = new LogFile(home, "a");
    const lines = [];
    const done = new AbortController();
    const reading = readLogs(
      () => allLogs(home),
      { tail: 5, follow: done.signal },
      ({ text }) => void lines.push(text),
    );
    first.write("before");
    first.rotate();
    first.write("after");
    const later = new LogFile(home, "b");
    onTestFinished(() => [first, later].map((file) => file.close()));
    appendFileSync(logPath(home, "b"), "ha");
    await expect.poll(() => lines).toEqual(["before", "after"]);
    appendFileSync(logPath(home, "b"), "lf\n");
    await expect.poll(() => lines).toEqual(["before", "after", "half"]);
    done.abort();
    await reading;
    expect(readFileSync(join(home.logs, "a.log"), "utf8")).toMatch(/^\[\S+Z\] after\n$/);
  });
});
