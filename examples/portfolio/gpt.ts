import { mesh } from "meshctl";

const agent = mesh({ name: "gpt" });

// The key comes from OPENAI_API_KEY.
agent.addLlmProvider({ model: "openai/gpt-6.2-sol", tags: ["openai"] });
