const ALIASES = new Map([
  ["claude", "anthropic"],
  ["gpt", "openai"],
  ["google", "gemini"],
  ["vertex", "vertex_ai"],
  ["ollama_chat", "ollama"],
  ["vllm", "hosted_vllm"],
  ["litellm", "litellm_proxy"],
]);

/** The vendor of `"vendor/name"`, spelled as MCP Mesh's consumers expect it. */
export function vendorOf(model: string): string {
  const [written = ""] = model.toLowerCase().split("/");
  return ALIASES.get(written) ?? written;
}

/** The model's name at its vendor, which may hold slashes of its own. */
export function modelIdOf(model: string): string {
  return model.slice(model.indexOf("/") + 1);
}
