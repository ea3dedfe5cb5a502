import { Flags } from "@oclif/core";

/** Shared by `ui` and `start`. */
export const dashboardFlags = {
  "ui-port": Flags.integer({
    summary: "The dashboard's port, or 0 for any that is free. Default: 3080.",
    min: 0,
    max: 65_535,
    helpValue: "PORT",
  }),
  dashboard: Flags.boolean({ summary: "Open the dashboard in a browser." }),
};

export const NO_BROWSER = "No browser could be started. Open the address yourself, or name a browser in BROWSER.";
