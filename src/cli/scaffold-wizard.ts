import { existsSync } from "node:fs";
import { join } from "node:path";
import { confirm, isCancel, select, text } from "@clack/prompts";
import { urlProblem } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { KINDS, kindNamed } from "../scaffold/kinds/index.js";
import { VENDOR_CHOICES } from "../scaffold/kinds/llm-vendors.js";
import { LANGUAGES } from "../scaffold/languages/index.js";
import { RESPONSE_FORMATS, type ScaffoldOptions } from "../scaffold/options.js";
import { isPrivateHost } from "../scaffold/private-network.js";
import { checkName } from "../scaffold/scaffold.js";

const output = process.stderr;

/** Whether there is something to ask, and someone to answer. */
export function needsWizard({ kind, name }: ScaffoldOptions): boolean {
  const named = name !== undefined || KINDS[kindNamed(kind)].defaultName !== undefined;
  return !named && process.stdin.isTTY && output.isTTY;
}

/** Asks for what the flags have left open. */
export async function runWizard(given: ScaffoldOptions, force = false): Promise<ScaffoldOptions> {
  const options = { ...given };
  const kinds = Object.entries(KINDS).map(([value, { summary }]) => ({ value, hint: summary }));
  const languages = LANGUAGES.map(({ name, title }) => ({ value: name, label: title }));
  const plain = (values: string[]): Choice[] => values.map((value) => ({ value }));

  options.kind ??= await choose("What kind of agent?", kinds);
  const { takes, defaultName } = KINDS[kindNamed(options.kind)];
  options.lang ??= await choose("In which language?", languages);
  if (takes.includes("vendor") && options.model === undefined) {
    options.vendor ??= await choose("Which vendor?", plain(VENDOR_CHOICES));
  }
  if (takes.includes("response-format")) {
    options["response-format"] ??= await choose("How should the model answer?", plain(RESPONSE_FORMATS));
  }
  if (takes.includes("url") && options.url === undefined && !options.offline) {
    Object.assign(options, await askForPeer(options));
  }
  options.name = await ask("Its name", defaultName?.(options) ?? "my-agent", (name) => {
    try {
      checkName(name);
    } catch (error) {
      return messageOf(error);
    }
    const folder = join(options.output ?? ".", name);
    return existsSync(folder) && !force ? `${folder} exists already.` : undefined;
  });
  options.description ??= await ask("What does it do? (optional)");
  return options;
}

async function askForPeer({ "allow-private-network": allowed }: ScaffoldOptions): Promise<ScaffoldOptions> {
  const problem = (url: string): string | undefined => urlProblem(url) && `The URL ${urlProblem(url)}.`;
  const url = await ask("The A2A agent's URL (leave it empty to fill in later)", undefined, problem);
  if (url === undefined) {
    return { offline: true };
  }
  if (allowed || !(await isPrivateHost(new URL(url).hostname))) {
    return { url };
  }
  const message = "That address is on a private network. Read the agent's card from it?";
  const agreed = answered(await confirm({ message, initialValue: false, output }));
  return agreed ? { url, "allow-private-network": true } : { url, offline: true };
}

type Choice = { value: string; label?: string; hint?: string };

async function choose(message: string, options: Choice[]): Promise<string> {
  return answered(await select({ message, options, output }));
}

/** An empty answer means the fallback. */
async function ask(
  message: string,
  fallback?: string,
  problemWith?: (answer: string) => string | undefined,
): Promise<string | undefined> {
  const meant = (typed = ""): string | undefined => typed.trim() || fallback;
  const validate = (typed: string | undefined): string | undefined => {
    const answer = meant(typed);
    return answer && problemWith?.(answer);
  };
  return meant(answered(await text({ message, placeholder: fallback, defaultValue: fallback, validate, output })));
}

function answered<T>(answer: T): Exclude<T, symbol> {
  if (isCancel(answer)) {
    throw new MeshError("Cancelled. Nothing was written.", { code: "CANCELLED" });
  }
  return answer as Exclude<T, symbol>;
}
