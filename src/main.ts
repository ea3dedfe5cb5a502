import { HEAVY_COMMANDS } from "./commands/heavy.js";
import { QUICK_COMMANDS } from "./commands/quick.js";
import { isStackFile } from "./stack/extensions.js";
import { VERSION } from "./version.js";

/** Each branch loads only its own code, which is most of what keeps start-up short. */
async function main(argv: string[]): Promise<void> {
  const [first, ...rest] = argv;
  switch (first) {
    case "__agent":
      return (await import("./supervisor/preload/host.js")).hostAgent(rest[0] ?? "", rest.slice(1));
    case "__bridge":
      return (await import("./supervisor/bridge-process.js")).hostBridge();
    case "__compile":
      return (await import("./typescript/compiler-process.js")).hostCompiler();
    case "__dashboard":
      return (await import("./dashboard/dashboard-process.js")).hostDashboard();
    case "__openapi":
      return (await import("./supervisor/openapi-process.js")).hostRestAdapter();
    case "__plan":
      return (await import("./cli/plan-process.js")).hostPlanner();
    case "__registry":
      return (await import("./supervisor/registry-process.js")).hostRegistry();
    case "__supervise":
      return (await import("./supervisor/supervisor-process.js")).hostSupervisor();
    case "__test":
      return (await import("./suite/worker/test-process.js")).hostTest();
    case "--version":
    case "-v":
      // The command says the same, and knows what to do if it cannot.
      process.stdout.once("error", () => main(["version"]));
      return void process.stdout.write(`meshctl version v${VERSION}\n`);
    default:
      // In the executable, an agent's `fork()` runs us in place of Node.
      if (process.send && first && /^\.{0,2}\/|\.[cm]?[jt]sx?$/.test(first)) {
        return (await import("./supervisor/preload/host.js")).hostAgent(first, rest);
      }
      if (first === "call" && rest.some((arg) => /^--(attach|save)(=|$)/.test(arg))) {
        return (await import("./cli/run-heavy.js")).runCli(argv);
      }
      if (QUICK_COMMANDS.includes(first ?? "")) {
        return (await import("./cli/run-quick.js")).runCli(argv);
      }
      if (HEAVY_COMMANDS.includes(first ?? "") || (first === "start" && rest.some(isStackFile))) {
        return (await import("./cli/run-heavy.js")).runCli(argv);
      }
      return (await import("./cli/run.js")).runCli(argv);
  }
}

void main(process.argv.slice(2));
