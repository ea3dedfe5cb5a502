// A real Kubernetes API server on etcd. It checks and stores objects, but has no nodes or controllers to run them.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { join } from "node:path";
import { expect } from "vitest";
import { freePort, tempFolder, writeFiles } from "../../support/basics.js";
import { runProgram, serveProgram } from "../../support/programs.js";

const asFlags = (options) => Object.entries(options).map(([name, value]) => `--${name}=${value}`);
const RESTRICTED = { "pod-security.kubernetes.io/enforce": "restricted" };

/** Its namespace `prod` holds pods to the restricted Pod Security Standard. */
export async function startApiServer() {
  const token = randomUUID();
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const cwd = tempFolder({
    "tokens.csv": `${token},admin,1,system:masters`,
    "accounts.key": privateKey.export({ type: "sec1", format: "pem" }),
  });

  const [store, peer] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
  const etcd = {
    "listen-client-urls": store,
    "advertise-client-urls": store,
    "listen-peer-urls": peer,
    "initial-advertise-peer-urls": peer,
    "initial-cluster": `default=${peer}`,
  };
  serveProgram("etcd", asFlags(etcd), { cwd });
  const port = await freePort();
  const api = {
    "etcd-servers": store,
    "bind-address": "127.0.0.1",
    "advertise-address": "127.0.0.1",
    "endpoint-reconciler-type": "none",
    "secure-port": port,
    "cert-dir": ".",
    "token-auth-file": "tokens.csv",
    "service-account-issuer": "test",
    "service-account-key-file": "accounts.key",
    "service-account-signing-key-file": "accounts.key",
    "service-cluster-ip-range": "10.0.0.0/24",
    // No controller makes the default account.
    "disable-admission-plugins": "ServiceAccount",
  };
  serveProgram("kube-apiserver", asFlags(api), { cwd });

  const cluster = { server: `https://127.0.0.1:${port}`, "certificate-authority": "apiserver.crt" };
  const config = {
    clusters: [{ name: "test", cluster }],
    users: [{ name: "test", user: { token } }],
    contexts: [{ name: "test", context: { cluster: "test", user: "test", namespace: "prod" } }],
    "current-context": "test",
  };
  writeFiles(cwd, { kubeconfig: JSON.stringify(config) });
  const env = { KUBECONFIG: join(cwd, "kubeconfig") };
  const kubectl = (...args) => runProgram("kubectl", args, { cwd, env });
  const create = (objects, ...flags) => {
    writeFiles(cwd, { "objects.json": JSON.stringify({ apiVersion: "v1", kind: "List", items: objects }) });
    return kubectl("create", "--filename", "objects.json", "--validate=strict", "--warnings-as-errors", ...flags);
  };

  await expect
    .poll(() => kubectl("get", "--raw", "/readyz"), { timeout: 90_000, interval: 500 })
    .toMatchObject({ all: "ok" });
  const namespace = { apiVersion: "v1", kind: "Namespace", metadata: { name: "prod", labels: RESTRICTED } };
  expect(await create([namespace])).toMatchObject({ exitCode: 0 });
  return {
    env,
    validate: (objects) => create(objects, "--dry-run=server"),
    get: async (kind, name) => JSON.parse((await kubectl("get", kind, name, "--output", "json")).stdout),
  };
}
