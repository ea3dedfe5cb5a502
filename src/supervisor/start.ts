import { connectRegistry } from "../client/connect.js";
import { MeshError } from "../protocol/errors.js";
import { STOP_SIGNALS } from "../system/processes.js";
import { pollUntil } from "../system/waiting.js";
import { launchInBackground } from "./background.js";
import type { Started } from "./instructions.js";
import { ensureRegistry, findRegistry, stopRegistry } from "./local-registry.js";
import { logPath } from "./log-file.js";
import { readLog } from "./log-reader.js";
import type { Plan } from "./plan.js";
import { isLive, REGISTRY_NAME } from "./records.js";
import { Supervisor } from "./supervisor.js";
import type { SupervisorTask } from "./supervisor-process.js";

export interface StartListener {
  onStarted(started: Started): Promise<void>;
  onLine(name: string, line: string): void;
}

const UNREAD_OUTPUT_MS = 2000;

/** Starts what the plan names and leaves it running. */
export async function startDetached(plan: Plan): Promise<Started> {
  if (plan.agents.length > 0) {
    return (await launchInBackground<Started>("__supervise", { start: plan } satisfies SupervisorTask)).ready;
  }
  const client = await connectRegistry(plan.registry.urls, plan.registry.env);
  const launchedRegistry = await ensureRegistry(plan.home, plan.registry, client, true).finally(() =>
    client.http.close(),
  );
  return { launchedRegistry, agents: [], waiting: [], debugged: [] };
}

/** Runs what the plan names until it ends or a signal ends it. A second signal does so by force. */
export async function runInForeground(plan: Plan, listener: StartListener): Promise<void> {
  if (plan.agents.length === 0) {
    return attendRegistry(plan, listener);
  }
  const supervisor = await Supervisor.create(plan, listener.onLine);
  let signals = 0;
  onStopSignal(() => void supervisor.stop(signals++ === 0 ? plan.shutdownMs : 0));
  try {
    await listener.onStarted(await supervisor.start());
  } catch (error) {
    if (signals === 0) {
      throw error;
    }
  }
  const [failed] = await supervisor.over;
  // Output that nobody reads would keep the process from ending.
  setTimeout(() => process.stdout.writableLength > 0 && process.exit(), UNREAD_OUTPUT_MS).unref();
  if (failed) {
    throw new MeshError(`${failed.name} failed: ${failed.reason}`, { code: "AGENT_FAILED" });
  }
}

async function attendRegistry(plan: Plan, listener: StartListener): Promise<void> {
  const { home, registry } = plan;
  const done = new AbortController();
  onStopSignal(() => done.abort());
  const started = await startDetached(plan);
  const record = findRegistry(home, registry.url);
  if (!started.launchedRegistry || !record) {
    throw new MeshError(`A registry already runs at ${registry.url}.`, { code: "ALREADY_RUNNING" });
  }
  await listener.onStarted(started);
  const shown = readLog(logPath(home, record.key), { tail: 0, follow: done.signal }, ({ text }) =>
    listener.onLine(REGISTRY_NAME, text),
  );
  await pollUntil(() => done.signal.aborted || !isLive(record), Number.POSITIVE_INFINITY);
  if (done.signal.aborted) {
    await stopRegistry(home, record.key, plan.shutdownMs);
  }
  done.abort();
  await shown;
}

function onStopSignal(listener: () => void): void {
  for (const signal of STOP_SIGNALS) {
    process.on(signal, listener);
  }
}
