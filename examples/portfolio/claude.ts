import { mesh } from "meshctl";

const agent = mesh({ name: "claude" });

// The key comes from ANTHROPIC_API_KEY.
agent.addLlmProvider({ model: "anthropic/claude-sonnet-5-6", tags: ["anthropic", "sonnet"] });
