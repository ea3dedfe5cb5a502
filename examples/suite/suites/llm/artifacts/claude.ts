import { mesh } from "meshctl";

mesh({ name: "claude" }).addLlmProvider({ model: "anthropic/claude-sonnet-5-6" });
