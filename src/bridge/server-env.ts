import type { Env } from "../system/env.js";

const BASICS = ["HOME", "LOGNAME", "PATH", "SHELL", "TERM", "USER", "LANG", "LC_ALL", "TMPDIR", "TZ"];
/** Where Node, Python, Go, curl, git and their installers look for a company's own CAs. */
const TRUST = [
  ...["NODE_EXTRA_CA_CERTS", "NODE_USE_SYSTEM_CA", "SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE"],
  ...[
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "AWS_CA_BUNDLE",
    "DENO_CERT",
    "PIP_CERT",
    "UV_NATIVE_TLS",
    "NPM_CONFIG_CAFILE",
  ],
];
const PROXIES = ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"].flatMap((name) => [name, name.toLowerCase()]);

/** The variables that a stdio server gets from our environment: what it needs to run and to reach a network, and no secret. */
export function inheritedByServers(env: Env): Record<string, string> {
  const withoutPassword = PROXIES.filter((name) => !env[name]?.includes("@"));
  const names = [...BASICS, ...TRUST, ...withoutPassword, "NODE_USE_ENV_PROXY"];
  // A value that starts so is a shell's exported function.
  return Object.fromEntries(
    names.flatMap((name) => (env[name] && !env[name].startsWith("()") ? [[name, env[name]]] : [])),
  );
}
