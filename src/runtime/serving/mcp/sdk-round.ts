import type { InputRequiredResult, ServerContext } from "@modelcontextprotocol/server";
import type { Call } from "../../call.js";
import type { Offering } from "../../offerings/offering.js";
import type { Channel } from "../../request.js";
import type { Notify } from "../remote-clients.js";
import { Questions, type Round, type WaitingCalls } from "./questions.js";
import { unpackState } from "./request-state.js";

interface RoundParts<Result> {
  channel: Channel;
  notify: Notify;
  waiting: WaitingCalls;
  open(more: Channel): Call;
  run(call: Call): Promise<Result>;
}

/** One request of a client of MCP 2026-07-28. If the call needs an answer from the client first, that question is the result. */
export function serveRound<Result>(
  { mcpReq }: ServerContext,
  offering: Offering,
  { channel, notify, waiting, open, run }: RoundParts<Result>,
): Promise<Result | InputRequiredResult> {
  const state = unpackState(mcpReq.requestState());
  const responses = mcpReq.inputResponses ?? {};
  return new Promise((resolve, reject) => {
    const round: Round = {
      notify,
      end: (outcome) => ("error" in outcome ? reject(outcome.error) : resolve(outcome.result as Result)),
    };
    const resumed = waiting.take(state, offering.name);
    const questions =
      resumed ??
      new Questions({ ...mcpReq.envelope }, round, waiting, new Map([...state, ...Object.entries(responses)]));
    if (resumed?.call) {
      Object.assign(resumed.call.channel, { progress: undefined }, channel);
      resumed.resume(round, responses);
    } else {
      questions.call = open({ endClient: questions, elicit: questions.elicit, sample: questions.sample });
      run(questions.call).then(
        (result) => questions.end({ result }),
        (error) => questions.end({ error }),
      );
    }
    whenAborted(mcpReq.signal, () => questions.onHangUp(round));
  });
}

export function whenAborted(signal: AbortSignal, listener: () => void): void {
  if (signal.aborted) {
    listener();
  }
  signal.addEventListener("abort", listener);
}
