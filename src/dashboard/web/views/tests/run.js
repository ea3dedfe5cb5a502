import { api } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { duration } from "../../lib/format.js";
import { badge, code, problem, section } from "../../lib/parts.js";
import { href } from "../../lib/routes.js";
import { actions, heading, moment, part, startRun, status, table, tally } from "./parts.js";

export function runPage(id) {
  const { outcome, button } = actions();
  const summary = part(`runs/${encodeURIComponent(id)}`, (run) => {
    const { run_id, suite_id, options, tests } = run;
    const bad = tests.filter((test) => ["failed", "crashed"].includes(test.status)).map(({ test_id }) => test_id);
    const again = (tc) => () => startRun(suite_id, { ...options, retry_failed: false, tc });
    const about = [tally(run), run.duration_ms !== null && duration(run.duration_ms), moment(run.started_at), run.mode];
    const buttons = run.finished_at
      ? [
          button("Run again", again(tests.map(({ test_id }) => test_id))),
          bad.length > 0 && button("Run the failed", again(bad)),
        ]
      : button("Cancel", async () => void (await api(`runs/${run_id}/cancel`, {}, "")));
    const share = (word) => h("span", { class: word, style: { flexGrow: run[word] } });
    const row = (test) => [
      h("a", { href: href("tests", "result", run_id, test.test_id) }, test.test_id),
      [test.name, test.error_message && h("small", {}, test.error_message)],
      test.duration_ms > 0 ? duration(test.duration_ms) : "",
      status(test.status),
    ];
    return [
      heading(run.suite_name, status(run.status), h("span", { class: "buttons" }, buttons)),
      h("p", { class: "description" }, `${about.filter(Boolean).join(" · ")} · `, code(run_id)),
      h(
        "div",
        { class: "shares", "aria-hidden": "true" },
        ["passed", "failed", "crashed", "skipped", "running", "pending"].map(share),
      ),
      table(["Test", "Name", "Time", "Status"], tests.map(row)),
    ];
  });
  const others = part("runs", ({ runs }) => {
    const own = runs.find(({ run_id }) => run_id === id);
    const rivals = runs.filter((run) => run !== own && run.finished_at && (!own || run.suite_id === own.suite_id));
    if (rivals.length === 0) {
      return [];
    }
    const onchange = ({ target }) => {
      location.hash = href("tests", "compare", target.value, id);
    };
    const options = rivals.map((run) => h("option", { value: run.run_id }, `${moment(run.started_at)}: ${tally(run)}`));
    const chooser = h(
      "select",
      { "aria-label": "Compare with", onchange },
      h("option", { value: "" }, "Another run…"),
      options,
    );
    return section("Compare with", chooser);
  });
  return {
    element: h("div", {}, outcome, summary.element, others.element),
    refresh: () => [summary, others].map(({ refresh }) => refresh()),
  };
}

export function resultPage(id, testId) {
  const output = (text) => text?.trim() && h("pre", { class: "boxed" }, text.trimEnd());
  const fold = (open, summary, ...content) =>
    h("details", { class: "fold", open }, h("summary", {}, summary), content.filter(Boolean));
  const listing = (title, items) => items.length > 0 && section(title, items);
  const step = ({ status: word, name, phase, duration_ms, place, error, stdout, stderr }) =>
    fold(
      word === "failed",
      [status(word), name, h("small", {}, `${phase} · ${duration(duration_ms)}`)],
      h("small", {}, place),
      error && problem({ message: error }),
      output(stdout),
      output(stderr),
    );
  const assertion = ({ passed, expr, message, place, expected, actual }) =>
    fold(
      !passed,
      [status(passed ? "passed" : "failed"), code(expr)],
      h("small", {}, [message, place].filter(Boolean).join(" · ")),
      output(`expected: ${expected}\nactual:   ${actual}`),
    );
  const named = ([name, text]) => fold(false, code(name), output(text));

  return part(`runs/${encodeURIComponent(id)}/tests/${encodeURIComponent(testId)}`, (test) => [
    heading(test.name, status(test.status), test.attempts > 1 && badge(`${test.attempts} attempts`, "warn")),
    h(
      "p",
      { class: "description" },
      code(test.test_id),
      " in ",
      h("a", { href: href("tests", "run", id) }, `run ${id}`),
    ),
    test.error_message && problem({ message: test.error_message }),
    listing("Assertions", test.assertions.map(assertion)),
    listing("Steps", test.steps.map(step)),
    listing(
      "Leaked processes, now ended",
      test.leaked.map(({ pid, command }) => code(`${pid} ${command}`)),
    ),
    listing("Captured", Object.entries(test.captured).map(named)),
    listing("Logs", Object.entries(test.logs).map(named)),
  ]);
}

export function comparePage(first, second) {
  return part(`compare/${encodeURIComponent(first)}/${encodeURIComponent(second)}`, ({ before, after, tests }) => {
    const title = (run) => h("a", { href: href("tests", "run", run.run_id) }, moment(run.started_at));
    const side = (result) => (result ? `${result.status}, ${duration(result.duration_ms)}` : "–");
    const row = (test) => [code(test.test_id), side(test.before), side(test.after), status(test.change)];
    return [
      heading("Comparison"),
      h("p", { class: "description" }, `From ${tally(before)} to ${tally(after)}`),
      table(["Test", title(before), title(after), "Change"], tests.map(row)),
    ];
  });
}
