import { shellWord } from "../../../system/terminal.js";
import { environmentFile, SETTINGS_FOLDER, type Unit, unitName } from "./unit.js";

export interface Installation {
  /** Those that the environment file must set. */
  variables: string[];
  /** The unit runs as whoever runs the scaffold. */
  asOperator: boolean;
}

export function systemdSteps({ project, user, meshctl }: Unit, { variables, asOperator }: Installation): string[] {
  const name = unitName(project);
  const steps: string[] = [];
  if (!asOperator) {
    steps.push(`id ${user} || sudo useradd --system --create-home --home-dir /var/lib/${user} ${user}`);
  }
  if (variables.length > 0) {
    steps.push(
      `# ${environmentFile(project)} must set ${variables.join(", ")}.`,
      `sudo install -d -m 700 ${SETTINGS_FOLDER}`,
      `sudo "\${EDITOR:-vi}" ${environmentFile(project)}`,
    );
  }
  // The mesh's records and certificates are in its user's home, and sudo has a PATH of its own.
  const command = asOperator ? "meshctl" : `sudo -H -u ${user} ${meshctl.map(shellWord).join(" ")}`;
  return [
    ...steps,
    `sudo install -m 644 ${name}.service /etc/systemd/system/`,
    "sudo systemctl daemon-reload",
    `sudo systemctl enable ${name}`,
    `sudo systemctl restart ${name}`,
    `sudo journalctl --unit ${name}`,
    `${command} list`,
    `# After a change to the stack: sudo systemctl reload ${name}`,
  ];
}
