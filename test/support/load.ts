import { setTimeout } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { mesh } from "../../src/index.js";

/** A consumer in the test's own process, in the mesh of a `workspace`. It gives its proxy for a capability. */
export async function consumerIn(cli, capability) {
  const agent = mesh({ name: "load", registryUrl: cli.url, autoRun: false, shutdownTimeout: 1 });
  const proxy = agent.dependency(capability);
  onTestFinished(() => agent.stop());
  await agent.start();
  return proxy;
}

/** Keeps four calls going until `stop`. `answers` and `errors` grow meanwhile. */
export function steadyLoad(calling) {
  const load = { answers: [], errors: [], stop: undefined };
  let running = true;
  const keepCalling = async () => {
    while (running) {
      await calling().then(
        (answer) => load.answers.push(answer),
        (error) => load.errors.push(error.message),
      );
      await setTimeout(2);
    }
  };
  const callers = Array.from({ length: 4 }, keepCalling);
  load.stop = async () => {
    running = false;
    await Promise.all(callers);
  };
  onTestFinished(load.stop);
  return load;
}
