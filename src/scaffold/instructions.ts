import { join } from "node:path";
import { shellWord } from "../system/terminal.js";
import type { Prerequisite } from "./kinds/kind.js";

interface Preparation {
  text: string;
  /** Shell commands. */
  steps: string[];
}

export function exportSteps(secrets: string[]): string[] {
  return secrets.map((variable) => `export ${variable}=...`);
}

/** An agent that is needed goes into `output`. If `exists` finds its folder there, it only has to be started. */
export function describePrerequisite(
  { text, agent }: Prerequisite,
  output: string,
  exists: (folder: string) => boolean = () => false,
): Preparation {
  if (!agent) {
    return { text, steps: [] };
  }
  const folder = join(output, agent.name);
  const words = [agent.kind, "--name", agent.name, ...agent.flags, ...(output === "." ? [] : ["--output", output])];
  return {
    text: `${text} If none is running, start one first:`,
    steps: [
      ...(exists(folder) ? [] : [`meshctl scaffold ${words.map(shellWord).join(" ")}`]),
      ...exportSteps(agent.secrets),
      `meshctl start ${shellWord(folder)} -d`,
    ],
  };
}

export function instructionsFor(folder: string, steps: string[], first: Preparation | undefined): string {
  const block = (commands: string[]): string => commands.map((command) => `  ${command}`).join("\n");
  if (!first) {
    return `Created ${folder}. Try it:\n\n${block(steps)}`;
  }
  const paragraphs = [`Created ${folder}. ${first.text}`, block(first.steps), "Try it:", block(steps)];
  return paragraphs.filter(Boolean).join("\n\n");
}
