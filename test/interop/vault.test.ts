import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { expect, it } from "vitest";
import { freePort, tempFolder, writeFiles } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { runProgram, serveProgram } from "../support/programs.js";
import { https } from "../support/tls.js";

/** A Vault on TLS, whose intermediate CA issues for the role `mesh`. Returns the settings of a mesh that uses it. */
async function startVault() {
  const cwd = tempFolder({ "policy.hcl": 'path "pki/issue/mesh" { capabilities = ["update"] }' });
  const [address, root] = [`127.0.0.1:${await freePort()}`, randomUUID()];
  const flags = ["-dev-tls", `-dev-tls-cert-dir=${cwd}`, `-dev-listen-address=${address}`];
  serveProgram("vault", ["server", ...flags], { env: { VAULT_DEV_ROOT_TOKEN_ID: root } });

  const env = { VAULT_ADDR: `https://${address}`, VAULT_CACERT: join(cwd, "vault-ca.pem"), VAULT_TOKEN: root };
  const vault = async (line) => {
    const { exitCode, stdout, all } = await runProgram("vault", line.split(" "), { cwd, env });
    expect(exitCode, all).toBe(0);
    return stdout;
  };
  const save = async (file, line) => writeFiles(cwd, { [file]: await vault(line) });
  await expect.poll(() => vault("secrets list"), { timeout: 60_000, interval: 500 }).toContain("secret/");
  await vault("secrets enable -path=root pki");
  await vault("secrets enable pki");
  await save("root.pem", "write -field=certificate root/root/generate/internal common_name=Root key_type=ec");
  await save("csr", "write -field=csr pki/intermediate/generate/internal common_name=Mesh key_type=ec");
  await save("chain", "write -field=certificate root/root/sign-intermediate csr=@csr format=pem_bundle ttl=48h");
  await vault("write pki/intermediate/set-signed certificate=@chain");
  await vault("write pki/roles/mesh allowed_domains=mcp-mesh.local allow_subdomains=true key_type=ec");
  await vault("policy write mesh policy.hcl");
  await save("token", "token create -field=token -policy=mesh");
  return {
    MCP_MESH_TLS_MODE: "strict",
    MCP_MESH_TLS_PROVIDER: "vault",
    MCP_MESH_VAULT_ADDR: env.VAULT_ADDR,
    MCP_MESH_VAULT_PKI_PATH: "pki/issue/mesh",
    VAULT_CACERT: env.VAULT_CACERT,
    VAULT_TOKEN_FILE: join(cwd, "token"),
  };
}

const FILES = {
  "safe.ts": agentFile("safe", '{ name: "gold", allow: ["teller"], execute: () => "gold" }'),
  "teller.ts": agentFile("teller", '{ name: "ask", dependencies: ["gold"], execute: (_, gold) => gold?.() ?? "none" }'),
};

it("a mesh runs on certificates from Vault, renews them, and tells callers apart by them", async () => {
  const cli = await workspace(FILES, { env: await startVault() });
  await cli.run("start", "safe.ts", "teller.ts", "-d", "--env", "MCP_MESH_VAULT_TTL=10s");
  await expect.poll(() => cli.call("ask")).toBe("gold");
  expect(await cli.fail("call", "gold")).toContain("may not call");

  const { endpoint } = await cli.json("status", "safe");
  const certificate = async () => (await https(`${endpoint}/livez`)).certificate;
  const first = await certificate();
  expect([first.subject.CN, first.issuer.CN]).toEqual(["safe.mcp-mesh.local", "Mesh"]);
  const serials = new Set();
  await expect
    .poll(async () => serials.add((await certificate()).serialNumber) && Date.now(), { interval: 100, timeout: 30_000 })
    .toBeGreaterThan(Date.parse(first.valid_to) + 1000);
  expect(serials.size).toBeGreaterThan(1);
  expect(serials.size).toBeLessThan(6);
  expect(await cli.call("ask")).toBe("gold");

  const elsewhere = ["--agent-name", "other", "--env", "MCP_MESH_TRUST_DOMAIN=example.org"];
  expect(await cli.fail("start", "safe.ts", "-d", ...elsewhere)).toContain("not allowed by this role");
});
