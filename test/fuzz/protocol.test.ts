import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parseFilters } from "../../src/gateway/filters.js";
import { createGuard } from "../../src/net/guard.js";
import { EventReader } from "../../src/net/sse.js";
import { formatDuration, parseDuration } from "../../src/protocol/durations.js";
import { refusalIn } from "../../src/protocol/failures.js";
import { budgetOf, isValidHeader, pickHeaders } from "../../src/protocol/headers.js";
import { checkDepth, readJson } from "../../src/protocol/json.js";
import { labelProblem, toLabel } from "../../src/protocol/names.js";
import { decodeResult } from "../../src/protocol/plain-value.js";
import { checkRegistration } from "../../src/protocol/registration.js";
import { readEntry } from "../../src/protocol/span-entries.js";
import { isSpanId, readTraceContext } from "../../src/protocol/spans.js";
import { nearest } from "../../src/protocol/suggest.js";
import { parseConstraint, parseVersion } from "../../src/protocol/versions.js";
import { checkRow } from "../../src/registry/traces/span.js";
import { printable, printableJson } from "../../src/system/terminal.js";
import {
  anyJson,
  anyText,
  damagedJson,
  damagedText,
  forAll,
  INHERITED,
  RAW_CONTROL,
  readOrRefuse,
  withoutHanging,
} from "./inputs.js";
import { REGISTRATION } from "./samples.js";

describe("JSON from outside", () => {
  it("is refused for its depth exactly when it is too deep, whatever its strings hold", () => {
    const values = fc.oneof(fc.jsonValue({ maxDepth: 5, stringUnit: fc.constantFrom(...'[]{}"\\x') }), anyJson);
    forAll(fc.tuple(values, fc.nat(4)), ([value, levels]) => {
      const text = JSON.stringify(value).padEnd(5);
      expect(readJson(text, levels)).toEqual(checkDepth(JSON.parse(text), levels));
    });
  });

  it("is refused if it is next to nothing but brackets", () => {
    expect(readJson(`[${"{},".repeat(1_000_000)}{}]`).excess).toMatch(/^holds more than 1000000 arrays and objects/);
  });
});

it("reads a damaged registration or says what is wrong, and reads again what it has read", () => {
  forAll(damagedJson(REGISTRATION), (body) => {
    const checked = checkRegistration(body);
    if ("problem" in checked) {
      return expect(checked.problem).toMatch(/\w/);
    }
    expect(checkRegistration(JSON.parse(JSON.stringify(checked.registration)))).toHaveProperty("registration");
  });
});

it("reads any text of a result", () => {
  const texts = damagedJson({ error: "dependency_unavailable", capability: "x" }).map((body) => JSON.stringify(body));
  forAll(fc.oneof(texts, anyText), (text) => {
    const content = [{ type: "text" as const, text }];
    expect(refusalIn({ content, isError: true }) ?? "").toBeTypeOf("string");
    readOrRefuse(() => decodeResult({ content }));
  });
});

it("reads the same events from a damaged stream however it is cut", () => {
  const streams = damagedText('event: wiring\ndata: {"a":"é"}\n\n: keepalive\r\n\r\nid: 1\rdata: x\rdata: y\r\r');
  const read = (...chunks) => {
    const events = [];
    const reader = new EventReader((event) => events.push(event));
    for (const chunk of chunks) {
      reader.write(chunk);
    }
    return events;
  };
  forAll(fc.tuple(streams, fc.nat(80)), ([text, cut]) => {
    const bytes = Buffer.from(text);
    expect(read(bytes.subarray(0, cut), bytes.subarray(cut))).toEqual(read(bytes));
  });
});

it("makes a span or a reason of any entry in Redis", () => {
  const entry = "trace_id t span_id s function_name f start_time 1.5 end_time 2 success false mesh_attributes {}";
  const event = "trace_id t span_id s operation f event_type span_end timestamp 2 duration_ms 1 llm_input_tokens 3";
  forAll(damagedText(entry, event), (text) => {
    const { agent, row, half } = readEntry(text.split(" "));
    const span = checkRow(row, agent, half);
    if (typeof span !== "string") {
      expect(new Date(span.start + span.durationMs).getTime()).not.toBeNaN();
    }
  });
});

it("takes only what is safe to pass on from any headers", () => {
  const names = ["traceparent", "x-trace-id", "x-parent-span", "x-mesh-timeout", "x-mesh-budget-ms", "origin", "host"];
  const values = fc.oneof(anyText, damagedText(`00-${"a".repeat(32)}-${"b".repeat(16)}-01`, "http://[::1]:80", "30"));
  const guard = createGuard({ bindHost: "127.0.0.1", allowedHosts: [], allowedOrigins: [] });
  forAll(fc.dictionary(fc.constantFrom(...names, ...INHERITED), values), (headers) => {
    expect(isSpanId(readTraceContext(headers)?.traceId ?? "none")).toBe(true);
    expect(budgetOf(headers) ?? 1).toBeLessThan(2 ** 31);
    expect(guard(headers) ?? "").toBeTypeOf("string");
    for (const [name, value] of Object.entries(pickHeaders(headers))) {
      expect(isValidHeader(name, value)).toBe(true);
    }
  });
});

it("reads a duration as it is printed, and no damaged one as NaN", () => {
  forAll(fc.nat(), (milliseconds) => {
    expect(parseDuration(formatDuration(milliseconds))).toSatisfy(
      (read) => read <= milliseconds && read >= milliseconds / 2,
    );
  });
  forAll(damagedText("2h30m", "1.5", "250ms"), (text) => expect(parseDuration(text) ?? 0).toBeGreaterThanOrEqual(0));
});

it("reads damaged versions, constraints and filters, or refuses them", () => {
  forAll(damagedText(">=2.0.0,<3.0.0 || ~=1.4", "1.0 - 2.x", "!=1.2.3-beta.1", "2.1"), (text) => {
    expect(readOrRefuse(() => parseConstraint(text))?.(parseVersion(text) ?? parseVersion("2")) ?? false).toBeTypeOf(
      "boolean",
    );
  });
  forAll(damagedText("tag:a,-b", '{"capability":"x","tags":[["a","b"]],"version":"^2"}'), (text) => {
    expect(readOrRefuse(() => parseFilters([text])) ?? [{}]).toHaveLength(1);
  });
});

it("suggests a valid name for any text", () => {
  forAll(anyText, (text) => expect(labelProblem(toLabel(text))).toBeUndefined());
});

it("looks for a near name without comparing a vast one to each", () => {
  const known = Array.from({ length: 2000 }, (_, n) => `tool_${n}`);
  expect(withoutHanging(() => nearest("x".repeat(10_000_000), known))).toBeUndefined();
});

it("leaves no control in text for a terminal, and loses nothing from JSON", () => {
  forAll(anyText, (text) => {
    expect(printable(text) + printableJson(text)).not.toMatch(RAW_CONTROL);
    expect(JSON.parse(printableJson(text))).toBe(text);
  });
});
