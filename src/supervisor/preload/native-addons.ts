import { isSea } from "node:sea";

const OTHER_NODE = /NODE_MODULE_VERSION|did not self-register|undefined symbol: (_ZN2v8|_ZN4node|napi_|node_)/;

/** Node's own message advises a rebuild, which cannot help the executable: npm builds for the Node on the PATH. */
export function explainAddonsForOtherNode(): void {
  const open = process.dlopen.bind(process);
  process.dlopen = (...args) => {
    try {
      open(...args);
    } catch (error) {
      if (error instanceof Error && OTHER_NODE.test(error.message)) {
        const runner = isSea() ? "the meshctl executable has its own" : "this agent runs on";
        const advice =
          `The native addon ${args[1]} was built for another version of Node, and ${runner} Node ${process.version}.\n` +
          "Set MCP_MESH_NODE to the project's Node, such as MCP_MESH_NODE=node, to run the agent with that.";
        error.message = `${advice}\nNode says: ${error.message.replaceAll("\n", " ")}`;
        error.stack = `Error: ${error.message}`;
      }
      throw error;
    }
  };
}
