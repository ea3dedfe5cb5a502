import { EventEmitter, once } from "node:events";
import { getCurrentPropagatedHeaders, mesh, z } from "meshctl";

const agent = mesh({ name: "ts-provider" });
const events = new EventEmitter();

agent.addTool({ name: "ts_echo", parameters: z.object({ value: z.unknown() }), execute: ({ value }) => value });
agent.addTool({ name: "ts_fail", execute: () => Promise.reject(new Error("the types do not add up")) });
agent.addTool({ name: "ts_headers", execute: () => getCurrentPropagatedHeaders() });
agent.addTool({ name: "ts_release", execute: () => events.emit("release") });
agent.addTool({ name: "ts_greet", capability: "greeting", tags: ["typescript"], execute: () => "from TypeScript" });
agent.addTool({
  name: "ts_stream",
  async *execute() {
    const released = once(events, "release");
    yield "one ";
    await released;
    yield "2";
  },
});
agent.addLlmProvider({ model: "openai/gpt-4o-mini", tags: ["typescript"] });
