import { HttpClient } from "../../net/client.js";
import { urlProblem, withoutQuery } from "../../protocol/addresses.js";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import { baseOf, type Card, findCard } from "../../runtime/a2a/consumer/card.js";
import { a2aFetch } from "../../runtime/a2a/consumer/fetch.js";
import { printable } from "../../system/terminal.js";
import { withoutPlaceholders } from "../languages/java.js";
import { type Language, namer } from "../languages/language.js";
import { invalid, MAX_TEXT_LENGTH } from "../options.js";
import { isPrivateHost } from "../private-network.js";
import type { Kind, Request } from "./kind.js";

const CARD_TIMEOUT_MS = 15_000;
const MAX_CARD_BYTES = 1024 * 1024;
const PLACEHOLDER_URL = "https://agent.example.com/a2a";
const PLACEHOLDER_SKILL = { id: "ask", name: "", description: "Ask the A2A agent.", tags: [] };

export const a2aConsumer: Kind = {
  summary: "Brings an A2A agent into the mesh",
  takes: ["url", "offline", "auth-env", "allow-private-network"],
  async plan(request) {
    const { name, language, offline, url: given, "auth-env": variable } = request;
    if (given === undefined && !offline) {
      throw invalid("An a2a-consumer needs an agent to bridge.", "Pass --url URL, or --offline for a tool to fill in.");
    }
    const problem = urlProblem(given ?? PLACEHOLDER_URL);
    if (problem) {
      throw invalid(`--url ${problem}.`, `Write it as in ${PLACEHOLDER_URL}.`);
    }
    if (variable !== undefined && !/^[A-Za-z_]\w*$/.test(variable)) {
      throw invalid("--auth-env must be the name of a variable.", "Use letters, digits and underscores.");
    }

    const url = new URL(given ?? PLACEHOLDER_URL);
    const card = offline ? undefined : await fetchCard(url, request["allow-private-network"] === true);
    const tokenEnv = variable ?? (card?.schemes.includes("bearer") ? "A2A_BEARER_TOKEN" : undefined);
    const tools = toolsOf(card?.skills.length ? card.skills : [PLACEHOLDER_SKILL], request);
    return {
      call: `meshctl call ${name}:${tools[0]?.capability} '{"message": "Hello"}'`,
      prerequisite: {
        text: given
          ? `It needs the A2A agent running at ${withoutQuery(url)}.`
          : `It needs a running A2A agent, whose URL goes in its code in place of ${PLACEHOLDER_URL}.`,
      },
      secrets: tokenEnv ? [tokenEnv] : [],
      notes: card
        ? caveats(card, language, tokenEnv)
        : ["No card was read, so check the URL, the skill's id and the tool's name."],
      context: {
        // MCP Mesh's clients read no card, and post to the URL as it is.
        url: language.name === "typescript" ? url.href : withoutPlaceholders(baseOf(url).href),
        description: request.description ?? (brief(card?.description ?? "") || `The ${name} agent`),
        ...{ tools, tokenEnv },
      },
    };
  },
};

function caveats({ schemes, endpoints }: Card, { name, title }: Language, tokenEnv: string | undefined): string[] {
  const notes = [];
  if (schemes.length > 0 && !tokenEnv) {
    notes.push("The card asks for credentials other than a bearer token, which the bridge cannot send.");
  }
  if (name !== "typescript" && !endpoints.some(({ protocol }) => protocol === "early")) {
    notes.push(
      `The card offers A2A ${endpoints[0]?.protocol}, and MCP Mesh's ${title} runtime speaks only the earlier tasks/send. If calls fail, use --lang typescript.`,
    );
  }
  return notes;
}

function brief(text: string): string {
  return printable(text).slice(0, MAX_TEXT_LENGTH);
}

async function fetchCard(url: URL, allowPrivate: boolean): Promise<Card> {
  // Requests never leave the URL's origin, so this one check covers redirects too.
  if (!allowPrivate && (await isPrivateHost(url.hostname))) {
    throw invalid(`${url.host} is on a private network.`, "If you mean that address, pass --allow-private-network.");
  }
  const http = new HttpClient({ env: process.env });
  const signal = AbortSignal.timeout(CARD_TIMEOUT_MS);
  const failed = (why: string, cause?: unknown): MeshError =>
    new MeshError(`Cannot read the agent card of ${withoutQuery(url)}: ${why.replace(/\.$/, "")}.`, {
      code: "A2A_FAILED",
      hint: "Check --url, or add --offline to go without the card.",
      cause,
    });
  const card = await findCard(url, a2aFetch({ http, origin: url.origin, maxBytes: MAX_CARD_BYTES }), signal)
    .catch((error) => {
      throw failed(signal.aborted ? "it did not answer in time" : messageOf(error), error);
    })
    .finally(() => http.close());
  if (!card) {
    throw failed("there is none at /.well-known/agent-card.json or /.well-known/agent.json");
  }
  if (card.endpoints.length === 0) {
    throw failed("it offers neither JSON-RPC nor HTTP+JSON in A2A 1.0 or 0.3");
  }
  return card;
}

/** Names are made safe, because they also go into shell commands. All else reaches the code as string literals. */
function toolsOf(skills: Card["skills"], request: Request): { capability: string }[] {
  const taken = new Set<string>();
  const functionFor = namer(request.language);
  return skills.slice(0, LIMITS.toolsPerAgent).map(({ id, name: title, description, tags }) => {
    if (id.length > MAX_TEXT_LENGTH) {
      throw invalid("The card has a skill whose id is too long.", "Use --offline.");
    }
    const stem = id.replace(/[^\w-]+/g, "_").slice(0, 56);
    let capability = /[a-z\d]/i.test(stem) ? stem : "skill";
    for (let count = 2; taken.has(capability.replaceAll("-", "_")); count++) {
      capability = `${stem}_${count}`;
    }
    const name = capability.replaceAll("-", "_");
    taken.add(name);
    const usable = tags.map(printable).filter((tag) => tag !== "" && tag.length <= LIMITS.nameLength);
    return {
      name,
      capability,
      function: functionFor(capability),
      skillId: id,
      description: brief(description || title || id),
      // The agent's name joins them when it starts.
      tags: [...new Set(["a2a-bridge", ...request.tags, ...usable])].slice(0, LIMITS.tagsPerList - 1),
    };
  });
}
