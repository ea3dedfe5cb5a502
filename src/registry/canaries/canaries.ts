import { isDeepStrictEqual } from "node:util";
import { type HttpClient, peerAt } from "../../net/client.js";
import {
  applyChange,
  CANARY_PATH,
  type Canary,
  type CanaryChange,
  type CanaryComparison,
  type CanarySide,
} from "../../protocol/canary.js";
import { messageOf } from "../../protocol/errors.js";
import { pollUntil } from "../../system/waiting.js";
import type { Directory } from "../directory/directory.js";
import { agentKey } from "../directory/eligibility.js";
import type { Member } from "../directory/member.js";
import { readTally, since, summarise, type Tally } from "./tally.js";

const REQUEST = { timeoutMs: 2000, maxBytes: 16 * 1024 * 1024 };
const EFFECT_MS = 3000;
const MAX_REPLICAS = 512;

/** One comparison of a canary with its stable version. */
interface Trial {
  began: Date;
  /** What each replica had served before. One that has joined since is not in it. */
  baselines: Promise<WeakMap<Member, Tally>>;
}

const canaryOf = (member: Member): Canary | undefined => member.record.registration.canary;

/**
 * Compares canaries with their stable versions, and passes changes on to them. A canary keeps its own settings and
 * registers them, so nothing here has to be stored or shared with the registry's other replicas.
 */
export class Canaries {
  readonly #directory: Directory;
  readonly #http: HttpClient;
  /** By each replica of the canary. */
  readonly #trials = new WeakMap<Member, Trial>();

  constructor(directory: Directory, http: HttpClient) {
    this.#directory = directory;
    this.#http = http;
    directory.onJoin = (member) => {
      if (canaryOf(member) && !directory.partners.isRestricted(member.entity)) {
        this.#trialOf(this.#replicasOf(member));
      }
    };
  }

  /** One comparison for each of an entity's agents that has a canary. */
  compare(entity: string | undefined, name: string | undefined): Promise<CanaryComparison[]> {
    const byAgent = new Map<string, { member: Member; canary: Canary }>();
    for (const member of this.#directory.members.values()) {
      const canary = canaryOf(member);
      const key = agentKey(member.record);
      const isWanted = member.healthy && member.entity === entity && (name ?? member.name) === member.name;
      // A replica that still takes calls speaks for the canary, if there is one.
      if (canary && isWanted && !(canary.aborted && byAgent.has(key))) {
        byAgent.set(key, { member, canary });
      }
    }
    return Promise.all([...byAgent.values()].map(({ member, canary }) => this.#compare(member, canary)));
  }

  /** Resolves once the replica has registered the change, or to the reason why it has not. */
  async change(member: Member, change: CanaryChange): Promise<string | undefined> {
    const request = { method: "POST", path: CANARY_PATH, body: JSON.stringify(change) };
    try {
      const { status, text } = await this.#http.request(
        peerAt(member.endpoint, member.record.identity),
        request,
        REQUEST,
      );
      if (status !== 200) {
        return `${member.id} answered HTTP ${status}: ${text.slice(0, 200)}`;
      }
    } catch (error) {
      return `${member.id} does not answer: ${messageOf(error)}`;
    }
    const hasChanged = (): boolean => {
      const now = canaryOf(member);
      return now ? isDeepStrictEqual(applyChange(now, change), applyChange(now, {})) : change.promoted === true;
    };
    return (await pollUntil(hasChanged, EFFECT_MS)) ? undefined : `${member.id} has not registered the change.`;
  }

  async #compare(member: Member, canary: Canary): Promise<CanaryComparison> {
    const replicas = this.#replicasOf(member);
    const trial = this.#trialOf(replicas);
    const baselines = await trial.baselines;
    const tallies = await this.#tallies(replicas);
    const sideOf = (members: Member[]): CanarySide => {
      const measured = members.flatMap((each) => {
        const tally = tallies.get(each);
        return tally ? [since(baselines.get(each), tally)] : [];
      });
      const versions = [...new Set(members.map(({ record }) => record.registration.version))];
      return { versions, replicas: members.length, measured: measured.length, ...summarise(measured) };
    };
    return {
      ...canary,
      name: member.name,
      namespace: member.record.registration.namespace,
      since: trial.began.toISOString(),
      stable: sideOf(replicas.filter((each) => !canaryOf(each))),
      canary: sideOf(replicas.filter(canaryOf)),
    };
  }

  /** The trial that an agent's canary is in. If it is in none, one begins now. */
  #trialOf(replicas: Member[]): Trial {
    const canaries = replicas.filter(canaryOf);
    const running = canaries.map((member) => this.#trials.get(member)).find(Boolean);
    const trial = running ?? { began: new Date(), baselines: this.#tallies(replicas) };
    for (const member of canaries) {
      this.#trials.set(member, trial);
    }
    return trial;
  }

  /** The healthy replicas of both versions. */
  #replicasOf({ record }: Member): Member[] {
    const key = agentKey(record);
    const members = [...this.#directory.members.values()];
    return members.filter((each) => each.healthy && agentKey(each.record) === key).slice(-MAX_REPLICAS);
  }

  /** A replica that gives no figures is left out. */
  async #tallies(replicas: Member[]): Promise<WeakMap<Member, Tally>> {
    const tallies = new WeakMap<Member, Tally>();
    const measure = async (member: Member): Promise<void> => {
      const peer = peerAt(member.endpoint, member.record.identity);
      const { status, text } = await this.#http.request(peer, { method: "GET", path: "/metrics" }, REQUEST);
      const tally = readTally(text);
      if (status === 200 && tally.size > 0) {
        tallies.set(member, tally);
      }
    };
    await Promise.allSettled(replicas.map(measure));
    return tallies;
  }
}
