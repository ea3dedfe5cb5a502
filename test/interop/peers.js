// The npm packages that the interop tests and the benchmark run against. They are installed on first use, under .peers/.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const FOLDER = join(import.meta.dirname, "../../.peers");
const ORIGINAL = `@mcpmesh/cli-${process.platform}-${process.arch}`;

const PACKAGES = {
  [ORIGINAL]: "3.7.1",
  "@modelcontextprotocol/conformance": "0.2.0-alpha.12",
  "@octokit/openapi": "24.0.0",
  fastmcp: "4.20.16",
  moleculer: "0.14.36",
  "mcp-proxy": "6.7.19",
  "oidc-provider": "9.16.1",
  "@modelcontextprotocol/inspector": "2.12.0",
  "@modelcontextprotocol/server-everything": "2026.8.31",
  "@modelcontextprotocol/server-filesystem": "2026.8.31",
  "@modelcontextprotocol/server-memory": "2026.8.31",
};

const inPeers = (path) => join(FOLDER, "node_modules", path);

export const peers = {
  folder: FOLDER,
  originalCli: inPeers(`${ORIGINAL}/bin/meshctl`),
  originalRegistry: inPeers(`${ORIGINAL}/bin/mcp-mesh-registry`),
  conformance: inPeers("@modelcontextprotocol/conformance/dist/index.js"),
  githubDescription: inPeers("@octokit/openapi/generated/api.github.com.json"),
  inspector: inPeers(".bin/mcp-inspector"),
  oidcProvider: inPeers("oidc-provider/lib/index.js"),
  everythingServer: inPeers("@modelcontextprotocol/server-everything/dist/index.js"),
  memoryServer: inPeers("@modelcontextprotocol/server-memory/dist/index.js"),
  filesystemServer: inPeers("@modelcontextprotocol/server-filesystem/dist/index.js"),
};

export default function installPeers() {
  const manifest = JSON.stringify({ private: true, type: "module", dependencies: PACKAGES });
  const stamp = join(FOLDER, "installed.json");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === manifest) {
    return;
  }
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(join(FOLDER, "package.json"), manifest);
  execFileSync("npm", ["install", "--prefix", FOLDER, "--ignore-scripts", "--no-audit", "--no-fund"], {
    stdio: ["ignore", 2, 2],
  });
  writeFileSync(stamp, manifest);
}
