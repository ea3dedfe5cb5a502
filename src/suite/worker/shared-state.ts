import { HttpClient } from "../../net/client.js";
import { isObject, tryParseJson } from "../../protocol/json.js";
import type { Scope } from "../expressions/references.js";
import type { Job } from "../job.js";

const TIMEOUT_MS = 5000;

/** Takes in the state and the captures that the test's programs have posted to the API, if the run has one. */
export async function fetchShared({ api, facts }: Job, scope: Scope): Promise<void> {
  if (!api) {
    return;
  }
  const client = new HttpClient();
  const path = `/state/${encodeURIComponent(facts.test_id)}?run_id=${api.run_id}`;
  const request = { method: "GET", path, headers: { authorization: `Bearer ${api.token}` } };
  // If the API has gone, so did the step that posted to it, and that says more than a failure here would.
  const answer = await client.request({ origin: api.url }, request, { timeoutMs: TIMEOUT_MS }).catch(() => undefined);
  client.close();
  const shared = tryParseJson(answer?.text ?? "");
  if (!isObject(shared)) {
    return;
  }
  Object.assign(scope.state, shared.state);
  Object.assign(scope.captured, shared.captured);
}
