// The agent chart has Kubernetes put REDIS_PASSWORD into REDIS_URL, and Kubernetes cannot escape it. meshctl does that as
// it reads its settings. MCP Mesh's Python and Java runtimes do not, so their images do it before they start.

const SCRIPT = [
  'if [[ $REDIS_URL == "redis://:$REDIS_PASSWORD@"* ]]; then',
  `escaped=$(printf %s "$REDIS_PASSWORD" | od -An -v -tx1 | tr -d '\\n' | tr ' ' %);`,
  // biome-ignore lint/suspicious/noTemplateCurlyInString: this is the shell's syntax
  "REDIS_URL=redis://:$escaped@${REDIS_URL##*@};",
  'fi; exec "$@"',
].join(" ");

/** Bash, because Debian's `sh` drops variables with names such as `spring.profiles.active`. */
const WRAPPER = ["bash", "-c", SCRIPT, "bash"];

/** The start of a Dockerfile's CMD instruction, up to the first word of the agent's own command. */
export const ESCAPING_CMD = `# Kubernetes puts REDIS_PASSWORD into REDIS_URL as it is, so this escapes it there before it runs the agent.
CMD [${WRAPPER.map((word) => JSON.stringify(word)).join(", ")}, \\
  `;

/** The Dockerfile as meshctl 0.1.0 wrote it. */
export function withoutEscaping(dockerfile: string): string {
  return dockerfile.replace(ESCAPING_CMD, "CMD [");
}
