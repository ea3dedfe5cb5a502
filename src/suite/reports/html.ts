import { explainFailure, isBad, type RunReport, seconds, tally } from "../results.js";
import { render } from "./render.js";

const TEMPLATE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="content-security-policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{{suite_name}}: {{tally}}</title>
<style>
  :root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
  body { max-width: 960px; margin: 32px auto; padding: 0 16px }
  body > details { padding: 8px 0; border-top: 1px solid #8884 }
  details details, details > p, details > pre { margin: 4px 0 4px 20px }
  summary { cursor: pointer }
  pre { padding: 8px 12px; border-radius: 6px; background: #8882; font-size: 13px; white-space: pre-wrap; overflow-wrap: anywhere }
  b { display: inline-block; min-width: 4.5em }
  small, .skipped, .ignored { color: light-dark(#606780, #99a0b8) }
  .passed { color: light-dark(#0b7a4f, #48d597) }
  .failed, .crashed { color: light-dark(#c62a41, #ff7d8e) }
  .leaked { color: light-dark(#9a5b00, #f5b94d) }
</style>
<h1>{{suite_name}}</h1>
<p>{{tally}} in {{time}}<br><small>Run {{run_id}}, {{status}}, {{mode}}, begun {{started_at}}</small></p>
{{#each tests}}
<details{{#if open}} open{{/if}}>
<summary><b class="{{status}}">{{status}}</b> {{test_id}} <small>{{name}} · {{time}}</small></summary>
{{#if explanation}}<pre>{{explanation}}</pre>{{/if}}
{{#each leaked}}<p><b class="leaked">leaked</b> process {{pid}}, now ended: <code>{{command}}</code></p>{{/each}}
{{#each steps}}
<details><summary><b class="{{status}}">{{status}}</b> {{name}} <small>{{phase}} · {{duration_ms}} ms</small></summary>
{{#if error}}<p>{{error}}</p>{{/if}}{{#if stdout}}<pre>{{stdout}}</pre>{{/if}}{{#if stderr}}<pre>{{stderr}}</pre>{{/if}}
</details>
{{/each}}
{{#each assertions}}<p>{{#if passed}}<b class="passed">holds</b>{{else}}<b class="failed">fails</b>{{/if}} <code>{{expr}}</code></p>{{/each}}
{{#each logs}}<details><summary>Log of {{@key}}</summary><pre>{{this}}</pre></details>{{/each}}
</details>
{{/each}}
</html>
`;

export function htmlReport(run: RunReport): string {
  const tests = run.tests.map((test) => ({
    ...test,
    open: isBad(test.status) || test.leaked.length > 0,
    time: seconds(test.duration_ms),
    explanation: explainFailure(test).join("\n"),
  }));
  return render(TEMPLATE, { ...run, tests, tally: tally(run), time: seconds(run.duration_ms ?? 0) });
}
