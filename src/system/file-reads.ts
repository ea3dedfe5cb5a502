import { type Channel, channel } from "node:diagnostics_channel";

/** Carries the path of each file that the runtime reads for an agent, such as a prompt, so that watch mode can follow it. */
export const FILE_READS: Channel = channel("meshctl:file-read");
