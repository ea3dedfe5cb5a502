import { agentFile, workspace } from "../../support/cli.js";

/** A scaffolded agent, hello, whose `greet` depends on a lone file, clock.ts. */
export async function project(...flags) {
  const clock = agentFile("clock", '{ name: "clock", execute: () => process.env.CLOCK_TOKEN ?? "noon" }');
  const cli = await workspace({ "clock.ts": clock });
  await cli.run("scaffold", "basic", "--name", "hello");
  if (flags.length > 0) {
    await cli.run("scaffold", ...flags);
  }
  return cli;
}

/** Has each character that means something in a URL, a shell, Redis's settings or Kubernetes's variables. */
export const AWKWARD_PASSWORD = ` a/b?c#d@e:f%41%zz+&"g'h\\n\`i\`$j$(POD_IP)é `;
