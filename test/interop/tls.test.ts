import { readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { mesh as api } from "../../src/index.js";
import { createAuthority } from "../../src/tls/authority.js";
import { openEntityStore } from "../../src/tls/entity-store.js";
import { tempFolder } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { https, leaf, tlsMesh } from "../support/tls.js";

const KEYS = { ECDSA: ["ec", "-pkeyopt", "ec_paramgen_curve:P-384"], RSA: ["rsa:2048"], Ed25519: ["ed25519"] };
const CA = ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign"];
const LEAF = ["basicConstraints=critical,CA:FALSE", "extendedKeyUsage=serverAuth,clientAuth"];

/** A partner's own PKI: a root, an intermediate, and a leaf that has only a common name. */
async function opensslPki(algorithm) {
  const cwd = tempFolder();
  const issue = (name, extensions, issuer) =>
    execa(
      "openssl",
      [
        "req",
        "-x509",
        "-nodes",
        "-days",
        "2",
        "-newkey",
        ...KEYS[algorithm],
        "-subj",
        `/O=local-dev/CN=${name}`,
        "-keyout",
        `${name}.key`,
        "-out",
        `${name}.pem`,
      ]
        .concat(extensions.flatMap((extension) => ["-addext", extension]))
        .concat(issuer ? ["-CA", `${issuer}.pem`, "-CAkey", `${issuer}.key`] : []),
      { cwd },
    );
  await issue("root", CA);
  await issue("intermediate", CA, "root");
  await issue("billing", LEAF, "intermediate");
  const read = (name) => readFileSync(join(cwd, name), "utf8");
  return { cwd, credentials: { cert: read("billing.pem") + read("intermediate.pem"), key: read("billing.key") } };
}

it.each([
  ["ECDSA", "root"],
  ["ECDSA", "intermediate"],
  ["RSA", "root"],
  ["Ed25519", "root"],
])("a partner with an openssl-made %s %s CA is let in, as itself", async (algorithm, trusted) => {
  const mesh = await tlsMesh();
  const whoami = (name) => ({ name, execute: () => api.context().caller });
  await mesh.agent("ours", whoami("ours"));
  const { cwd, credentials } = await opensslPki(algorithm);
  await (await openEntityStore(mesh.env)).register("partner-corp", join(cwd, `${trusted}.pem`));
  await mesh.ask("/admin/entities");

  await mesh.foreignAgent("billing", credentials, whoami("theirs"));
  expect(await (await mesh.proxy("ours", { name: "billing", credentials }))()).toEqual({
    name: "billing",
    entity: "partner-corp",
    verified: true,
  });
  expect(await (await mesh.proxy({ capability: "theirs", entity: "partner-corp" }))()).toMatchObject({
    entity: "local-dev",
  });
});

it("our certificates pass openssl's strict verification, for both ends", async () => {
  const authority = createAuthority();
  const cwd = tempFolder({ "ca.pem": String(authority.certificate), "leaf.pem": leaf(authority, "a").cert });
  for (const purpose of ["sslserver", "sslclient"]) {
    const { stdout } = await execa(
      "openssl",
      ["verify", "-x509_strict", "-check_ss_sig", "-purpose", purpose, "-CAfile", "ca.pem", "leaf.pem"],
      { cwd },
    );
    expect(stdout).toBe("leaf.pem: OK");
  }
});

it("with 20-second certificates, a minute of calls has no failure", async () => {
  const drive = `{ name: "drive", dependencies: [{ capability: "work", required: true }], async execute(_, work) {
    const [end, tally] = [Date.now() + 60_000, { served: 0, failures: [] }];
    const loop = async () => { while (Date.now() < end) await work().then(() => tally.served++, (error) => tally.failures.push(error.message)); };
    await Promise.all([loop(), loop(), loop(), loop()]);
    return { ...tally, failures: tally.failures.slice(0, 5) };
  } }`;
  const cli = await workspace({
    "worker.ts": agentFile(
      "worker",
      '{ name: "work", execute: () => new Promise((resolve) => setTimeout(resolve, 20)) }',
    ),
    "driver.ts": agentFile("driver", drive),
  });
  await cli.run("start", "worker.ts", "driver.ts", "-d", "--tls-auto", "--env", "MCP_MESH_TLS_TTL=20s");
  const { certificate } = await https(`https://127.0.0.1:${cli.port}/health`);
  expect(Date.parse(certificate.valid_to) - Date.now()).toBeLessThan(20_000);

  const { served, failures } = JSON.parse(await cli.call("drive", {}, "--timeout", "90"));
  expect([served > 1000, failures]).toEqual([true, []]);
  for (const name of ["registry", "worker", "driver"]) {
    const { stdout } = await cli.run("logs", name);
    expect(stdout.match(/Now using the certificate/g).length).toBeGreaterThan(3);
    expect(stdout).not.toMatch(/WARN|ERROR/);
  }
});
