/** The tag of the streaming twin of a provider's tool. */
export const STREAM_TAG = "ai.mcpmesh.stream";

/** In a provider's `kwargs`, and in a request's `context`: this end is ours, and knows our additions to the format. */
export const OURS = "meshctl_llm";

/** In a provider's `kwargs`: it takes files of any type, also in tools' results, and fits them to its vendor. */
export const TAKES_FILES = "meshctl_llm_files";
