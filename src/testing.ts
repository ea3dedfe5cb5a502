import { answeringChannel, type FakeAnswer } from "./fakes/client.js";
import { FakeMesh } from "./fakes/fake-mesh.js";
import { asModel, type FakeModel } from "./fakes/model.js";
import { MeshError } from "./protocol/errors.js";
import { didYouMean } from "./protocol/suggest.js";
import type { MeshAgent } from "./runtime/agent.js";
import { autorun } from "./runtime/autorun.js";
import type { McpMeshTool } from "./runtime/calling/proxy-types.js";
import type { ToolDefinition } from "./runtime/offerings/definitions.js";
import type { MeshApp } from "./runtime/web/app.js";

// Importing this module keeps every agent of the process from starting by itself.
autorun.suspended = true;

export type { FakeAnswer } from "./fakes/client.js";
export type { FakeMedia, FakeModel, FakeReply, FakeToolCall, FakeTurn } from "./fakes/model.js";

/** Stands in for a provider. It is a tool's `execute`: it may throw, or be an async generator. Null means no provider. */
// biome-ignore lint/suspicious/noExplicitAny: a fake declares the arguments that it expects
export type Fake = ((args: any) => unknown) | null;

/** A fake with what a model or its filter looks at. */
export interface FakeTool extends Pick<ToolDefinition, "description" | "tags" | "parameters"> {
  /** The name that a model sees. Default: the capability. */
  name?: string;
  execute: NonNullable<Fake>;
}

export interface TestOptions {
  /** Answers for each `addLlmTool` of the agent, in place of its provider or vendor. Default: those. */
  model?: FakeModel;
  /** Answers `mesh.context().elicit`. Default: it throws, as for a caller that cannot be asked. */
  elicit?: FakeAnswer;
  /** Answers `mesh.context().sample`. Default: it throws too. */
  sample?: FakeAnswer;
}

export interface TestAgent {
  /** One of the agent's tools, as another agent would be injected with it. */
  tool(name: string): McpMeshTool;
}

/**
 * Runs an agent's tools in this process, with no registry and no port. Each dependency is served by the fake for its
 * capability, or else by one of the agent's own tools, or else is null. A model's filter selects among the same fakes.
 * A later call replaces the fakes.
 */
export async function testAgent(
  agent: MeshAgent | MeshApp,
  fakes: Record<string, Fake | FakeTool> = {},
  options: TestOptions = {},
): Promise<TestAgent> {
  const mesh = new FakeMesh(agent.runtime, answeringChannel(checkOptions(options)));
  await mesh.open();
  for (const [capability, fake] of Object.entries(fakes)) {
    mesh.provide(capability, typeof fake === "function" ? { execute: fake } : fake);
  }
  await mesh.connectModels(options.model && asModel(options.model));
  mesh.checkFakesAreUsed();
  return { tool: (name) => mesh.proxyFor(name) };
}

function checkOptions(options: TestOptions): TestOptions {
  const known = ["model", "elicit", "sample"];
  const stray = Object.keys(options).find((key) => !known.includes(key));
  if (stray) {
    throw new MeshError(`testAgent has no option "${stray}".`, {
      code: "INVALID_INPUT",
      hint: didYouMean(stray, known) ?? "Fake tools go in its second argument, by capability.",
    });
  }
  return options;
}
