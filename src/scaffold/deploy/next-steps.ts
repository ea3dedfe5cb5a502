import { join } from "node:path";
import { shellWord } from "../../system/terminal.js";
import { CHARTS } from "./charts.js";
import { type ComposePlan, INVITE_FILE } from "./compose.js";
import { requiredSecrets } from "./helm-values.js";
import type { BuiltService } from "./image/image-files.js";
import { pathFrom } from "./paths.js";

const INVITE_SECRET = "mesh-invite";
const REGISTRY = "mcp-core-mcp-mesh-registry";

export function composeSteps({ observability, tls, hasInvite }: ComposePlan): string[] {
  const invite = [
    "docker compose up --detach --wait registry",
    `(umask 077; docker compose exec -T registry meshctl invite --reusable --name compose --env > ${INVITE_FILE})`,
  ];
  return [
    ...(tls && !hasInvite ? invite : []),
    "docker compose up --detach --wait",
    tls ? "docker compose exec registry meshctl list" : "meshctl list",
    ...(observability ? ["# Grafana is at http://localhost:3000. The password of its user admin is in .env."] : []),
  ];
}

export function helmSteps(services: BuiltService[], top: string, { observability = false, tls = false }): string[] {
  const path = (absolute: string): string => shellWord(pathFrom(top, absolute));
  const build = (name: string, dockerfile: string, context: string): string =>
    `docker build --push --tag "$IMAGES/${name}:1" --file ${path(dockerfile)} ${path(context)}`;
  const image = (key: string, name: string): string => `--set-string "${key}.repository=$IMAGES/${name},${key}.tag=1"`;

  const backends = observability ? " --set redis.enabled=true,tempo.enabled=true,grafana.enabled=true" : "";
  const withTls = tls ? " --set registry.tls.auto=true --wait" : "";
  const steps = [
    "# Set IMAGES to a registry of your own that the cluster can pull from.",
    build("registry", join(top, "registry.Dockerfile"), top),
    `helm install mcp-core ${CHARTS.core} ${image("registry.image", "registry")}${backends}${withTls}`,
  ];
  if (tls) {
    steps.push(
      `kubectl exec deployment/${REGISTRY} -- meshctl invite --reusable --name cluster --env | kubectl create secret generic ${INVITE_SECRET} --from-env-file /dev/stdin`,
    );
  }
  for (const service of services) {
    const { name, folder, valuesFile, dockerfile, context } = service;
    const secrets = requiredSecrets(service);
    if (secrets.length > 0) {
      steps.push(
        `# ${name}.env must set ${secrets.join(", ")}. Keep it out of version control.`,
        `kubectl create secret generic ${name}-secrets --from-env-file ${name}.env`,
      );
    }
    const invite = tls ? ` --set mesh.tls.inviteSecret=${INVITE_SECRET}` : "";
    steps.push(
      build(name, dockerfile, context),
      `helm install ${name} ${CHARTS.agent} --values ${path(join(folder, valuesFile))} ${image("image", name)}${invite}`,
    );
  }
  return steps;
}
