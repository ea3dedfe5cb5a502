// What Kubernetes does with the charts' objects, done with local processes. It schedules nothing and enforces no policy.
import { join } from "node:path";
import { expect } from "vitest";
import { http, tempFolder } from "../../support/basics.js";
import { https } from "../../support/tls.js";
import { Network, withOwnTmp } from "./engine.js";

const toBase64 = (text) => Buffer.from(text).toString("base64");
const fromBase64 = (data) => Buffer.from(data, "base64").toString();

export const selects = (selector, labels) => Object.entries(selector).every(([key, value]) => labels[key] === value);

export class Cluster {
  network = new Network();
  pods = [];
  #objects = [];

  /** `images` are built ones by name, and `secrets` the data of Secrets that exist beforehand, by name. */
  constructor(
    readonly images,
    secrets = {},
  ) {
    for (const [name, files] of Object.entries(secrets)) {
      const data = Object.fromEntries(Object.entries(files).map(([key, text]) => [key, toBase64(text)]));
      this.#objects.push({ kind: "Secret", metadata: { name }, data });
    }
  }

  /** As `kubectl exec` does. */
  exec({ address, container, env }, command) {
    const image = this.images[container.image];
    return this.network.run(address, command, { ...image.env, ...env }, image.cwd);
  }

  /** Resolves when every pod of a release is ready. PostgreSQL goes first, which saves the registry some restarts. */
  async install(objects) {
    this.#objects.push(...objects);
    const ofKind = (wanted) => objects.filter(({ kind }) => kind === wanted);
    for (const service of ofKind("Service")) {
      await this.#serve(service);
    }
    for (const kind of ["StatefulSet", "Deployment"]) {
      const templates = ofKind(kind).flatMap(({ spec }) => Array(spec.replicas).fill(spec.template));
      await Promise.all(templates.map((template) => this.#start(template)));
    }
  }

  /** Runs a release's test hook, whose curl is told the Services' addresses. */
  test(objects) {
    const { spec } = objects.find(({ metadata }) => metadata.annotations?.["helm.sh/hook"] === "test");
    const [{ command, args }] = spec.containers;
    const { hostname, port } = new URL(args.at(-1));
    const resolve = ["--resolve", `${hostname}:${port}:${this.network.hosts[hostname]}`];
    return this.network.run(this.network.newAddress(), [...command, ...resolve, ...args.map(this.#mount(spec))]);
  }

  async #serve({ metadata: { name, namespace }, spec: { selector, ports } }) {
    const address = this.network.newAddress(name, `${name}.${namespace}`, `${name}.${namespace}.svc.cluster.local`);
    for (const { port, targetPort } of ports) {
      const ready = () => this.pods.filter(({ labels }) => selects(selector, labels));
      await this.network.forward(address, port, () => ready().map((pod) => [portOf(pod, targetPort), pod.address]));
    }
  }

  async #start({ metadata: { labels }, spec }) {
    const [container] = spec.containers;
    const address = this.network.newAddress();
    const env = this.#environment(container, address, this.#mount(spec));
    const pod = { labels, address, container, env, process: undefined };
    const image = this.images[container.image];
    if (image) {
      pod.process = this.exec(pod, container.command ?? image.command);
    } else if (container.image.startsWith("postgres:")) {
      await this.network.postgres(address, env);
    } else {
      pod.process = this.network.run(
        address,
        [...container.command, ...container.args].map((word) => word.replace("0.0.0.0", address)),
        env,
      );
    }

    for (const { httpGet } of [container.startupProbe, container.livenessProbe, container.readinessProbe]) {
      if (!httpGet) {
        continue;
      }
      const url = `${httpGet.scheme.toLowerCase()}://${address}:${portOf(pod, httpGet.port)}${httpGet.path}`;
      // The kubelet shows no certificate, and checks none.
      const probe = httpGet.scheme === "HTTPS" ? () => https(url, undefined) : () => http(url);
      await expect.poll(probe, { timeout: 60_000, interval: 100 }).toMatchObject({ status: 200 });
    }
    this.pods.push(pod);
  }

  #data(wanted, name) {
    const { data } = this.#objects.find(({ kind, metadata }) => kind === wanted && metadata.name === name);
    return Object.fromEntries(
      Object.entries(data).map(([key, value]) => [key, wanted === "Secret" ? fromBase64(value) : value]),
    );
  }

  #environment({ envFrom = [], env = [] }, address, localPath) {
    const found = {};
    for (const { configMapRef, secretRef } of envFrom) {
      Object.assign(
        found,
        configMapRef ? this.#data("ConfigMap", configMapRef.name) : this.#data("Secret", secretRef.name),
      );
    }
    for (const { name, value, valueFrom: { secretKeyRef, fieldRef } = {} } of env) {
      if (secretKeyRef?.optional) {
        continue;
      }
      if (secretKeyRef) {
        found[name] = this.#data("Secret", secretKeyRef.name)[secretKeyRef.key];
      } else if (fieldRef) {
        found[name] = { "status.podIP": address }[fieldRef.fieldPath];
      } else {
        found[name] = value.replace(/\$\((\w+)\)/g, (written, other) => found[other] ?? written);
      }
    }
    return Object.fromEntries(Object.entries(withOwnTmp(found)).map(([name, value]) => [name, localPath(value)]));
  }

  /** Writes a pod's Secrets to disk, and returns a function that points a path in the container there. */
  #mount({ volumes = [], containers: [{ volumeMounts = [] }] }) {
    const files = {};
    for (const { name, mountPath } of volumeMounts) {
      for (const { secret } of volumes.find((volume) => volume.name === name)?.projected?.sources ?? []) {
        for (const { key, path } of secret.items) {
          files[`${mountPath}/${path}`] = this.#data("Secret", secret.name)[key];
        }
      }
    }
    const root = tempFolder(files);
    return (text) => (Object.hasOwn(files, text) ? join(root, text) : text);
  }
}

function portOf({ container }, name) {
  return container.ports.find((port) => port.name === name).containerPort;
}
