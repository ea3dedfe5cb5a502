// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the syntax of suites
import { join } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { evaluate, parseExpression } from "../../src/suite/expressions/assertions.js";
import { interpolate, interpolateData } from "../../src/suite/expressions/references.js";
import { createMask } from "../../src/suite/masking.js";
import { tempFolder } from "../support/basics.js";

const DATA = { name: "Paris", count: 5, on: false, none: null, items: [{ id: 1 }, { id: 2 }], inner: '{"role":"bot"}' };

function scopeOf(captured = {}) {
  const workdir = tempFolder({ "a.json": '\ufeff{"key": "filed"}', "fixtures/want.txt": "All done\r\n" });
  return {
    facts: { workdir, fixtures_dir: join(workdir, "fixtures"), test_id: "a/b" },
    env: { CITY: "Paris" },
    config: { packages: { version: "0.10" }, aliases: { short: "v${packages.version}" } },
    last: { exit_code: 0, stdout: JSON.stringify(DATA), stderr: "Error: a timeout\n", status: 201 },
    captured: { text: "All done\n", n: "42\n", big: '{"id": 12345678901234567891}', ...captured },
    steps: { text: { exit_code: 3, success: false } },
    state: { port: 9000 },
    params: { who: "Ada" },
  };
}

/** Each holds with the first ending, and not with the second. */
const CASES = [
  ["${exit_code} ==", "0", "1"],
  ["${last.exit_code} !=", "1", "0.0"],
  ["${status} ==", "201", "200"],
  ["${captured.n} ==", "42.0", "4"],
  ["${captured.n} >", "9", "42"],
  ["${captured.n} >=", "42", "43"],
  ["${captured.n} <", "100", "42"],
  ["${captured.n} <=", "42", "-1e3"],
  ["${captured.text} ==", "'${fixture:want.txt}'", "'all done'"],
  ["${captured.text} contains", "'l d'", "'L D'"],
  ["${captured.text} not contains", '"error"', "done"],
  ["${captured.text} icontains", "'DONE'", "'gone'"],
  ["${captured.text} iequal", "' all DONE '", "all"],
  ["${captured.text} ieq", "all done", "done"],
  ["${captured.text} startswith", "All", "done"],
  ["${captured.text} endswith", "done", "All"],
  ["${stderr} matches", "'(?i)^ERROR:.*timeout$'", "'^\\d+'"],
  ["${steps.text.exit_code} ==", "3", "0"],
  ["${steps.text.success} ==", "false", "true"],
  ["${config.packages.version} endswith", "10", ".1"],
  ["${short} ==", "v0.10", "v0.1"],
  ["${state.port} ==", "9000", "900"],
  ["${params.who} ==", "Ada", "'\"Ada\"'"],
  ["${test_id} ==", "a/b", "a"],
  ["${env:CITY} ==", "${json:$.name}", "${json:$.inner}"],
  ["${env:constructor}", "not exists", "exists"],
  ["${json:$.on}", "exists", "not exists"],
  ["${json:$.none}", "not exists", "exists"],
  ["${json:$.name} is", "string", "number"],
  ["${json:$.count} is", "number", "string"],
  ["${json:$.items} is", "array", "object"],
  ["${json:$.items[0]} is", "object", "array"],
  ["${json:$.on} is", "boolean", "null"],
  ["${json:$.none} is", "null", "string"],
  ["${json:$.items} length", "> 1", "> 2"],
  ["${json:$.items[*].id} length", "== 2", "!= 2"],
  ["${json:$.name} length", "<= 5", "< 5"],
  ["${json:$.items[?@.id > 1].id} ==", "2", "1"],
  ["${jsonfile:a.json:$.key} ==", "filed", "key"],
  ["${file:a.json} startswith", "{", "x"],
  ["${file:absent}", "not exists", "== ''"],
  ["${jq:.on} ==", "'false'", "'true'"],
  ["${jq:.count} is", "number", "string"],
  ["${jq:.inner | fromjson | .role} ==", "bot", "'\"bot\"'"],
  ["${jq:.items[] | select(.id > 1)} contains", "'\"id\": 2'", "'\"id\": 1'"],
  ["${jq:-.count} ==", "-5", "5"],
  ["${jq:captured.big:.id} ==", "12345678901234567891", "12345678901234567890"],
  ["${jq:.name.x}", "not exists", "contains ''"],
  ["${jq:.none}", "!= 1", "< 1"],
  ["${captured.text}", "!= 1", "> 1"],
];

it.each(CASES)("%s %s, and not %s", async (start, right, wrong) => {
  const scope = scopeOf();
  const outcomes = await Promise.all([right, wrong].map((end) => evaluate({ expr: `${start} ${end}` }, scope)));
  expect(outcomes.map(({ passed }) => passed)).toEqual([true, false]);
  expect(process.exitCode).toBeFalsy();
});

it("says what was expected and what there was, or why there was nothing", async () => {
  const judge = (expr) => evaluate({ expr }, scopeOf());
  expect(await judge("${json:$.name} == '${params.who}'")).toMatchObject({ expected: "== 'Ada'", actual: "'Paris'" });
  expect((await judge("${json:$.items} length > 2")).actual).toBe('[{"id":1},{"id":2}] (length 2)');
  expect((await judge("${jq:captured.text:.a} == 1")).actual).toMatch(/^no value: jq: .*parse error/);
  expect((await judge("${exit_code} < ${params.who}")).expected).toBe('< Ada, but "Ada" is not a number');
});

it("leaves a shell's variables as they are, and never expands what it has put in", async () => {
  const scope = scopeOf({ sly: "${env:CITY} $& $1" });
  const text = "${HOME} ${file:-x} ${X:-${params.who}} ${captured.no} ${captured.sly} ${config.__proto__}";
  expect(await interpolate(text, scope)).toBe(
    "${HOME} ${file:-x} ${X:-Ada} ${captured.no} ${env:CITY} $& $1 ${config.__proto__}",
  );
  expect(await interpolateData({ a: ["${state.port}", ":${state.port}"] }, scope, true)).toEqual({
    a: [9000, ":9000"],
  });
});

it("any text equals itself, and any expression parses or is refused", async () => {
  const scope = scopeOf();
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: "binary" }), async (text) => {
      scope.captured.any = text;
      expect((await evaluate({ expr: "${captured.any} == '${captured.any}'" }, scope)).passed).toBe(true);
    }),
  );
  const piece = fc.oneof(
    fc.constantFrom("${stdout}", "${", "}", " ", "'", "not", "length", "matches", "is", "==", "("),
    fc.string(),
  );
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      try {
        expect(parseExpression(pieces.join("")).operator).toBeDefined();
      } catch (error) {
        expect(error.code).toBe("INVALID_CONFIG");
      }
    }),
  );
});

it("masks a secret as it is, in JSON, in a URL and in base64", () => {
  const secret = 'p@ss "word"/1';
  const shown = [secret, JSON.stringify(secret), encodeURIComponent(secret), btoa(secret), "true"].join(" ");
  expect(createMask([secret, "true"])(shown)).toBe('*** "***" *** ***== true');
});
