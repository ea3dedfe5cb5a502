/** Commands that scripts run in loops. They have a bundle of their own, so that they load no other command's code. */
export const QUICK_COMMANDS: readonly string[] = ["call", "list"];
