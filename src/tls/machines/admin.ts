import { isUnknownRoute, type RegistryClient } from "../../net/registry-client.js";
import { formatDuration } from "../../protocol/durations.js";
import { MeshError } from "../../protocol/errors.js";
import type { RotationReply } from "../../protocol/machines.js";
import { sleep } from "../../system/waiting.js";

// What commands ask of the registry about machines and the CA.

const POLL_MS = 250;
/** How long one stage may wait for agents that should catch up by themselves. */
const STAGE_TIMEOUT_MS = 60_000;
/** Someone who has just restarted an agent, or been sent our CA, gets this long to show it. */
const REMEDY_GRACE_MS = 2000;
const MAX_LISTED = 20;

export interface RotationListener {
  onStage(stage: RotationReply["stage"]): void;
  /** A step has been forced without these agents and partners. */
  onLeftBehind(names: string[]): void;
}

export async function askAsAdmin<Reply>(
  registry: RegistryClient,
  method: string,
  path: string,
  body?: object,
): Promise<Reply> {
  const response = await registry.send(method, path, { body });
  if (!isUnknownRoute(response)) {
    return registry.read<Reply>(response);
  }
  throw new MeshError(`The registry at ${registry.current.url} is of an earlier release, and cannot do this.`, {
    code: "UNSUPPORTED",
    hint: "Restart it with this release. Agents keep working meanwhile.",
  });
}

/** Replaces the mesh's CA, or carries on with doing so. With `force`, it waits only for agents that follow by themselves. */
export async function rotateCa(
  registry: RegistryClient,
  force: boolean,
  listener: RotationListener,
): Promise<RotationReply> {
  let reply = await askAsAdmin<RotationReply>(registry, "POST", "/admin/ca/rotation");
  while (reply.stage !== "done") {
    listener.onStage(reply.stage);
    reply = await finishStage(registry, reply, force, listener);
  }
  return reply;
}

async function finishStage(
  registry: RegistryClient,
  first: RotationReply,
  force: boolean,
  listener: RotationListener,
): Promise<RotationReply> {
  const began = performance.now();
  let reply = first;
  while (reply.stage === first.stage) {
    const waitedMs = performance.now() - began;
    const onlyRemedies = reply.waiting.length > 0 && reply.waiting.every(({ remedy }) => remedy);
    const isStuck = onlyRemedies ? waitedMs > REMEDY_GRACE_MS : waitedMs > STAGE_TIMEOUT_MS;
    if (isStuck && !force) {
      throw stuckError(reply);
    }
    await sleep(POLL_MS);
    const { waiting } = reply;
    reply = await askAsAdmin<RotationReply>(registry, "POST", `/admin/ca/rotation/next?force=${isStuck}`);
    if (isStuck && reply.stage !== first.stage && waiting.length > 0) {
      listener.onLeftBehind(waiting.map(({ name }) => name));
    }
  }
  return reply;
}

function stuckError({ stage, waiting }: RotationReply): MeshError {
  const problem = stage === "trusting" ? "do not trust the new CA yet" : "still have a certificate from the old CA";
  const late = `it has not caught up in ${formatDuration(STAGE_TIMEOUT_MS)}; see its log`;
  const lines = waiting.slice(0, MAX_LISTED).map(({ name, remedy = late }) => `  ${name}: ${remedy}`);
  if (waiting.length > MAX_LISTED) {
    lines.push(`  and ${waiting.length - MAX_LISTED} more`);
  }
  return new MeshError(`The CA is not replaced yet, because these ${problem}:\n${lines.join("\n")}`, {
    code: "ROTATION_PENDING",
    hint: "Both CAs are trusted meanwhile, so calls go on. Run this command again when that is done, or add --force to go on without them.",
  });
}
