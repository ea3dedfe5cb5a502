import { h } from "../../lib/dom.js";
import { count, duration } from "../../lib/format.js";
import { section } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";
import { heading, part, table, tally } from "./parts.js";

export function overviewPage() {
  const link = ({ suite_id, test_id }) => h("a", { href: href("tests", "edit", `${suite_id}`, test_id) }, test_id);
  const ranking =
    (nothing, head, cells) =>
    ({ tests }) =>
      tests.length === 0
        ? h("p", { class: "none" }, nothing)
        : table(
            ["Test", "Suite", ...head],
            tests.map((test) => [link(test), test.suite_name, ...cells(test)]),
          );

  const totals = part("stats", (all) => {
    const text = all.total_runs > 0 ? `${count(all.total_runs, "run")} · ${tally(all)}` : "No suite has been run yet.";
    return h("p", { class: "description" }, text);
  });
  const flaky = part(
    "stats/flaky",
    ranking("No test has both passed and failed lately.", ["Passed", "Failed", "Needed a retry"], (test) => [
      test.passed,
      test.failed,
      test.retried,
    ]),
  );
  const slowest = part(
    "stats/slowest",
    ranking("Nothing has been timed.", ["Average", "Longest", "Runs"], (test) => [
      duration(test.average_ms),
      duration(test.max_ms),
      test.runs,
    ]),
  );
  return {
    element: h(
      "div",
      {},
      heading("Flaky and slowest"),
      totals.element,
      section("Flaky", flaky.element),
      section("Slowest", slowest.element),
    ),
    refresh: () => [totals, flaky, slowest].map(({ refresh }) => refresh()),
  };
}
