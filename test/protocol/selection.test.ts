import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { compileSelector, rank } from "../../src/protocol/selection.js";
import { expandTags } from "../../src/protocol/tags.js";
import { parseConstraint, parseVersion } from "../../src/protocol/versions.js";

const provider = (agentId, more = {}) => ({
  agentId,
  namespace: "default",
  capability: "c",
  tags: [],
  version: "1.0.0",
  registeredAt: 0,
  ...more,
});
const tagged = (...lists) => lists.map((list) => provider(list, { tags: list.split(" ") }));
const ranking = (selector, candidates) =>
  rank(compileSelector({ capability: "c", ...selector }, "default"), candidates);
const order = (selector, candidates) => ranking(selector, candidates).ranked.map(({ candidate }) => candidate.agentId);

describe("tags", () => {
  it("scores 5 for a required tag and 10 for a preferred one, and explains each provider dropped", () => {
    const { ranked, dropped } = ranking(
      { tags: ["claude", "+opus", "-beta"] },
      tagged("claude", "claude opus", "claude beta", "gpt"),
    );
    expect(ranked.map(({ candidate, score }) => [candidate.agentId, score])).toEqual([
      ["claude opus", 15],
      ["claude", 5],
    ]);
    expect(dropped.map(({ reason }) => reason)).toEqual(['has the excluded tag "beta"', 'lacks the tag "claude"']);
  });

  it.each([
    [
      "a nested list needs one member, the earlier the better",
      ["x", ["b", "a"]],
      ["x a", "x b", "x", "b"],
      ["x b", "x a"],
    ],
    ["a nested list of preferred tags still needs one", ["x", ["+a", "+b"]], ["x", "x b"], ["x b"]],
    ["score goes before order in a nested list", ["x", ["a", "+b"]], ["x a", "x b"], ["x b", "x a"]],
    ["an exclusion counts inside a nested list", [["a", "-old"]], ["a old", "a"], ["a"]],
    ["single lists are alternatives", [["b"], ["a"]], ["a", "b", "c"], ["b", "a"]],
    ["preferred lists are flattened", [["+a", "+b"], ["+c"]], ["z", "c", "a b"], ["a b", "c", "z"]],
    ["single preferred lists keep their order and allow anyone", [["+b"], ["+a"]], ["0", "a", "b"], ["b", "a", "0"]],
    [
      "other lists must each be met",
      [
        ["a", "b"],
        ["c", "d"],
      ],
      ["a", "a d"],
      ["a d"],
    ],
    ["case counts", ["EU"], ["eu", "EU"], ["EU"]],
  ])("%s", (_name, tags, offered, expected) => {
    expect(order({ tags }, tagged(...offered))).toEqual(expected);
  });
});

describe("order", () => {
  it("breaks ties by version, then registration, then id", () => {
    const candidates = [
      provider("d", { registeredAt: 2 }),
      provider("c", { registeredAt: 2 }),
      provider("e", { registeredAt: 1 }),
      provider("a", { version: "latest" }),
      provider("b", { version: "1.10.0", registeredAt: 9 }),
    ];
    expect(order({}, candidates)).toEqual(["b", "e", "c", "d", "a"]);
  });

  it("keeps to the consumer's namespace unless the selector names another", () => {
    const candidates = [provider("here"), provider("there", { namespace: "prod" })];
    expect(order({}, candidates)).toEqual(["here"]);
    expect(order({ namespace: "prod" }, candidates)).toEqual(["there"]);
    expect(order({ namespace: "*" }, candidates)).toEqual(["here", "there"]);
  });

  const letter = fc.constantFrom("a", "b", "c", "d");
  const tag = fc.tuple(fc.constantFrom("", "+", "-"), letter).map((parts) => parts.join(""));
  const tagList = fc.array(fc.oneof(tag, fc.array(tag, { maxLength: 3 })), { maxLength: 4 });
  const candidates = fc
    .array(
      fc.record({
        tags: fc.uniqueArray(letter),
        version: fc.constantFrom("1.0.0", "2", "2.0.0-rc.1", "odd"),
        registeredAt: fc.nat(2),
      }),
    )
    .map((list) => list.map((each, index) => provider(`p${index}`, each)));

  it("does not depend on the order of the candidates, and accounts for each", () => {
    fc.assert(
      fc.property(tagList, candidates, (tags, list) => {
        const { ranked, dropped } = ranking({ tags }, list);
        expect(order({ tags }, list.toReversed())).toEqual(order({ tags }, list));
        expect(ranked.length + dropped.length).toBe(list.length);
        for (const { candidate } of ranked) {
          for (const own of candidate.tags) {
            expect(tags.flat()).not.toContain(`-${own}`);
          }
        }
      }),
    );
  });

  it("is the same for the tags that an agent sends as for those it was given", () => {
    fc.assert(
      fc.property(
        tagList,
        candidates,
        (tags, list) => void expect(order({ tags: expandTags(tags) }, list)).toEqual(order({ tags }, list)),
      ),
    );
  });
});

describe("versions", () => {
  const VERSIONS = ["1.0.0", "1.4.2", "1.5.0", "2.0.0", "2.0.5", "2.1.0", "3.0.0-rc.1", "3.0.0"];

  it.each([
    [">=2.0.0,<3.0.0", "2.0.0 2.0.5 2.1.0"],
    [">= 2.0.0 < 2.1", "2.0.0 2.0.5"],
    ["^1.4 || 3.x", "1.4.2 1.5.0 3.0.0"],
    ["~2.0.0", "2.0.0 2.0.5"],
    ["2", "2.0.0 2.0.5 2.1.0"],
    ["2.0", "2.0.0 2.0.5"],
    ["v2.0.0", "2.0.0"],
    ["=2.0.0", "2.0.0"],
    ["==2.0", "2.0.0"],
    ["==2.0.*", "2.0.0 2.0.5"],
    ["~=1.4", "1.4.2 1.5.0"],
    ["~=1.4.0", "1.4.2"],
    ["1.4 - 2.0", "1.4.2 1.5.0 2.0.0 2.0.5"],
    ["^2, !=2.0.5", "2.0.0 2.1.0"],
    ["!=1.x", "2.0.0 2.0.5 2.1.0 3.0.0"],
    [">=3.0.0-rc.0", "3.0.0-rc.1 3.0.0"],
  ])("%s allows %s", (constraint, allowed) => {
    expect(VERSIONS.filter((version) => parseConstraint(constraint)(parseVersion(version))).join(" ")).toBe(allowed);
  });

  it.each(["latest", ">=", "1.2.3.4", ">=1,,||", "=>2"])("refuses %j", (constraint) => {
    expect(() => parseConstraint(constraint)).toThrow("is not a version constraint");
  });

  it("matches a constraint that does not parse only to the same text", () => {
    expect(order({ version: "latest" }, [provider("a"), provider("b", { version: "latest" })])).toEqual(["b"]);
  });

  it("gives a constraint or its own error for any text", () => {
    fc.assert(
      fc.property(fc.string({ unit: fc.constantFrom(..."012.x*<>=!~^|, -v") }), (text) => {
        let outcome: unknown;
        try {
          outcome = typeof parseConstraint(text)(parseVersion("1.2.0"));
        } catch (error) {
          outcome = error.code;
        }
        expect(["boolean", "INVALID_CONFIG"]).toContain(outcome);
      }),
    );
  });
});
