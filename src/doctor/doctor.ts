import { codeOf, messageOf } from "../protocol/errors.js";
import { explainNeeds } from "../query/explain.js";
import { CERTIFICATE_CHECKS } from "./certificate-checks.js";
import type { Check, CheckContext, CheckResult, DoctorInput } from "./check.js";
import { MACHINE_CHECKS } from "./machine-checks.js";
import { MESH_CHECKS } from "./mesh-checks.js";
import { probeLocalAgents } from "./probes.js";

const CHECKS = [...MACHINE_CHECKS, ...CERTIFICATE_CHECKS, ...MESH_CHECKS];
const MAX_DETAILS = 20;

/** Runs every check in order. None of them mends anything. */
export async function examine(input: DoctorInput): Promise<CheckResult[]> {
  const connect = once(input.connect);
  const agents = once(async () => (await connect()).agents({ status: "healthy" }));
  const context: CheckContext = {
    ...input,
    connect,
    agents,
    probes: once(async () => probeLocalAgents(await connect(), await agents())),
    unresolved: once(async () => explainNeeds(await connect(), { unresolved: "true" })),
  };
  const results: CheckResult[] = [];
  /** The checks that left nothing to build on, each with the failed check that is to blame. */
  const blocked = new Map<string | undefined, string>();
  for (const check of CHECKS) {
    const { id, title, after } = check;
    const culprit = blocked.get(after);
    const excuse = culprit ? `the ${culprit} check failed` : check.skip?.(context);
    const result: CheckResult = excuse
      ? { id, title, status: "skipped", details: [excuse] }
      : await run(check, context);
    if (culprit || result.status === "failed") {
      blocked.set(id, culprit ?? id);
    }
    results.push(result);
  }
  return results;
}

async function run({ id, title, fatal, remedy, problems }: Check, context: CheckContext): Promise<CheckResult> {
  let details: string[];
  try {
    details = await problems(context);
  } catch (error) {
    details = [messageOf(error)];
    if (codeOf(error) === "UNSUPPORTED") {
      return { id, title, status: "skipped", details };
    }
  }
  if (details.length === 0) {
    return { id, title, status: "ok", details };
  }
  if (details.length > MAX_DETAILS) {
    details = [...details.slice(0, MAX_DETAILS), `and ${details.length - MAX_DETAILS} more`];
  }
  return { id, title, status: fatal ? "failed" : "warning", details, remedy };
}

function once<T>(fetch: () => Promise<T>): () => Promise<T> {
  let fetched: Promise<T> | undefined;
  return () => (fetched ??= fetch());
}
