import { Flags } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { dashboardFlags, NO_BROWSER } from "../cli/dashboard-flags.js";
import { registryFlags } from "../cli/flags.js";
import { LocalDashboard } from "../supervisor/local-dashboard.js";

export default class Ui extends MeshCommand {
  static override summary = "Serve the dashboard: the mesh's wiring, its tools and its traces.";
  static override description =
    "The address that it prints holds a secret token. If the dashboard is running already, it prints that one's.";
  static override examples = ["meshctl ui", "meshctl ui -d --dashboard", "meshctl ui --ui-port 4000"];
  static override flags = {
    ...registryFlags,
    ...dashboardFlags,
    detach: Flags.boolean({ char: "d", summary: "Leave it running, until `meshctl stop`." }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Ui);
    const settings = this.settings(flags);
    const dashboard = await LocalDashboard.ensure(settings, flags["ui-port"]);
    // Begun before the address is printed, so that a Ctrl-C at any moment after that ends the dashboard.
    const attended = dashboard.launched && !flags.detach ? dashboard.attend() : undefined;
    const verb = dashboard.launched ? "Started a" : "Using the";
    this.note(`${verb} dashboard for ${settings.registryUrl}${attended ? ". Ctrl-C ends it." : ""}`);
    this.print(dashboard.url);
    if (flags.dashboard && !(await dashboard.open(settings.env))) {
      this.note(NO_BROWSER);
    }
    await attended?.then(() => dashboard.release());
  }
}
