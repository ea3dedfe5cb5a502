import * as z from "zod";
import { urlProblem } from "../../../protocol/addresses.js";
import { LIMITS } from "../../../protocol/limits.js";
import { optionsOf } from "../../offerings/options.js";
import { tokenOption } from "../token.js";

const milliseconds = z
  .number()
  .positive()
  .max(LIMITS.seconds * 1000);

export const remoteAgentSchema = optionsOf({
  url: z.string().superRefine((url, context) => {
    const message = urlProblem(url);
    if (message) {
      context.addIssue({ code: "custom", message });
    }
  }),
  skillId: z.string().min(1).optional(),
  auth: tokenOption.optional(),
  timeoutMs: milliseconds.default(30_000),
  pollIntervalMs: milliseconds.default(500),
  protocol: z.enum(["1.0", "0.3", "early"]).optional(),
});

export type RemoteAgentConfig = z.output<typeof remoteAgentSchema>;
