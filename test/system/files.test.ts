import { chmodSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parseArguments } from "../../src/call/arguments.js";
import { writeJson } from "../../src/protocol/exact-json.js";
import { parseEnvFile } from "../../src/system/env-file.js";
import { saveFile } from "../../src/system/files.js";
import { decodeText } from "../../src/system/text-file.js";
import { tempFolder } from "../support/basics.js";

describe("text files", () => {
  const text = "CITY=Zürich\nB=2\n";
  it.each([
    ["UTF-8 with a mark", Buffer.from(`\ufeff${text}`)],
    ["UTF-16LE with a mark", Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16BE with a mark", Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
    ["UTF-16LE without", Buffer.from(text, "utf16le")],
    ["UTF-16BE without", Buffer.from(text, "utf16le").swap16()],
    ["CRLF", Buffer.from(text.replaceAll("\n", "\r\n"))],
    ["CR", Buffer.from(text.replaceAll("\n", "\r"))],
  ])("reads %s", (_name, bytes) => {
    expect(decodeText(bytes, "f")).toBe(text);
  });

  it("refuses a legacy code page and names the line", () => {
    expect(() => decodeText(Buffer.from(`A=1\n${text}`, "latin1"), "f")).toThrow(
      "f is not UTF-8 or UTF-16 text (line 2)",
    );
  });
});

describe("env files", () => {
  it("reads the forms that people write", () => {
    const lines = [
      "# a comment",
      "export A=1",
      "  B = two words  # why",
      `C="say \\"hi\\"\\nthere" # why`,
      "D='$kept \\n # too'",
      "PASSWORD=a#b=c",
      "COLOUR=#fff",
      "EMPTY=",
      'KEY="first',
      'second"',
      "",
      "WINDOWS=C:\\new",
    ];
    expect(parseEnvFile(lines.join("\n"), "f")).toEqual({
      ...{ A: "1", B: "two words", C: 'say "hi"\nthere', D: "$kept \\n # too", PASSWORD: "a#b=c", COLOUR: "#fff" },
      ...{ EMPTY: "", KEY: "first\nsecond", WINDOWS: "C:\\new" },
    });
  });

  it.each([
    ["A=1\nsecret\n", "f, line 2: expected NAME=value."],
    ['A="secret\nB=2\n', "f, line 1: the quotes do not pair up."],
  ])("refuses %j by its line, without showing it", (text, message) => {
    expect(() => parseEnvFile(text, "f")).toThrow(expect.objectContaining({ message }));
  });

  it("keeps any value in single quotes", () => {
    const value = fc.string({ unit: "grapheme" }).filter((text) => !/['\r]|\\$/.test(text));
    fc.assert(
      fc.property(value, (text) => void expect(parseEnvFile(`A='${text}'\nB=2`, "f")).toEqual({ A: text, B: "2" })),
    );
  });
});

describe("arguments", () => {
  it.each([
    ["{city: 1}", "must be JSON"],
    ["[1]", "must be a JSON object"],
  ])("refuses %s", (text, message) => {
    expect(() => parseArguments(text, "Arguments")).toThrow(message);
  });

  it("keeps every digit", () => {
    const text = '{"a":"12345678901234567891","b":0.12345678901234567891,"c":12345678901234567891,"d":1e999}';
    expect(writeJson(parseArguments(text, ""))).toBe(text);
  });
});

it("saves a user's file through a link, and keeps its mode", () => {
  const folder = tempFolder({ real: "old" });
  const [real, link] = [join(folder, "real"), join(folder, "link")];
  chmodSync(real, 0o766);
  symlinkSync(real, link);
  saveFile(link, "new");
  expect([readFileSync(real, "utf8"), statSync(real).mode & 0o777]).toEqual(["new", 0o766]);
  expect(readdirSync(folder)).toEqual(["link", "real"]);
});
