import type { AgentRecord } from "./store.js";

const sizes = new WeakMap<object, number>();

/** The bytes that a record's registration takes as JSON. */
export function sizeOf({ registration }: AgentRecord): number {
  const size = sizes.get(registration) ?? Buffer.byteLength(JSON.stringify(registration));
  sizes.set(registration, size);
  return size;
}

/** The record without its descriptions, schemas and dependencies. It still says who the agent was and what it offered. */
export function namesOnly(record: AgentRecord): AgentRecord {
  const { kwargs, surfaces, certificate, ...registration } = record.registration;
  const tools = registration.tools.map(({ function_name, capability, version }) => {
    return { function_name, capability, version, tags: [], description: "", dependencies: [] };
  });
  return { ...record, registration: { ...registration, tools } };
}
