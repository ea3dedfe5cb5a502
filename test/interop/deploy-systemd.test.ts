// No systemd is booted. The real one reads each unit, and the test runs what it has read as a plain process.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it, onTestFinished } from "vitest";
import { ROOT, tempFolder } from "../support/basics.js";
import { alive, says, workspace } from "../support/cli.js";

const ODD = `a b%h $HOME $$ "c" 'd' \\n é`;

/** A unit's settings, as systemd prints them once it has parsed the file. */
async function load(file) {
  const verify = (env) => execa("systemd-analyze", ["verify", "--man=no", file], { env, all: true, reject: false });
  expect(await verify({})).toMatchObject({ exitCode: 0, all: "" });
  const { stdout: dump } = await verify({ SYSTEMD_LOG_LEVEL: "debug" });
  const setting = (name) => new RegExp(`^\\s+${name}: (.*)`, "m").exec(dump)?.[1];
  const command = async (name) => {
    // The dump quotes words as a shell does. systemd turns $$ into $ only when it runs them.
    const [, line] = new RegExp(`-> ${name}:\\s+Command Line: (.*)`).exec(dump);
    const { stdout } = await execa("sh", ["-c", `printf '%s\\n' ${line}`]);
    const [program, ...args] = stdout.split("\n");
    expect(args.filter((word) => /^\$(?!\$)|\$\{/.test(word.replaceAll("$$", "")))).toEqual([]);
    return [program, ...args.map((word) => word.split("$$").join("$"))];
  };
  return { setting, start: await command("ExecStart"), reload: await command("ExecReload") };
}

it("systemd reads odd paths as they are, and the unit's command serves, survives a crash and stops", async () => {
  const folder = `${ODD} \\`;
  // Node loads no module from a path with a backslash.
  const codeFolder = ODD.replace("\\", "");
  const cli = await workspace({
    [`${folder}/mesh.yaml`]: "agents: [../clock.ts]",
    "clock.ts": says("clock", '"noon"'),
  });
  const installed = join(tempFolder(), codeFolder);
  for (const part of ["package.json", "bin", "dist"]) {
    cpSync(join(ROOT, part), join(installed, part), { recursive: true });
  }
  const script = join(installed, "bin/run.js");
  await execa(script, ["scaffold", "--systemd", "--tls", "--project-name", "odd", "--output", folder], {
    cwd: cli.cwd,
    env: cli.env,
    extendEnv: false,
  });

  const file = join(tempFolder(), "meshctl-odd.service");
  cpSync(join(cli.cwd, folder, "meshctl-odd.service"), file);
  const { setting, start, reload } = await load(file);
  expect(start).toEqual([process.execPath, script, "start", join(cli.cwd, folder, "mesh.yaml"), "--tls-auto"]);
  expect(reload).toEqual([...start, "-d", "--remove-orphans", "--connect-only"]);
  expect(setting("WorkingDirectory")).toBe(join(cli.cwd, folder));
  expect(setting("User")).not.toMatch(/^(root|0)$/);
  expect(["Restart", "KillMode", "StandardOutput"].map(setting)).toEqual(["always", "mixed", "journal"]);

  async function startService() {
    const env = { ...cli.env, PATH: setting("Environment").replace("PATH=", "") };
    const options = { cwd: setting("WorkingDirectory"), env, extendEnv: false, reject: false };
    const main = execa(start[0], start.slice(1), options);
    onTestFinished(() => void main.kill("SIGKILL"));
    let journal = "";
    main.stderr.on("data", (chunk) => {
      journal += chunk;
    });
    await expect.poll(() => journal, { timeout: 60_000 }).toMatch(/Started clock\S+ at https:/);
    expect(await cli.call("clock")).toBe("noon");
    return { main, others: [...cli.pids("clock"), ...cli.pids("registry")] };
  }

  // When the main process dies, systemd kills the rest before it starts the unit again.
  const crashed = await startService();
  for (const pid of [crashed.main.pid, ...crashed.others]) {
    process.kill(pid, "SIGKILL");
  }
  await crashed.main;
  await expect.poll(() => crashed.others.filter(alive)).toEqual([]);

  const { main, others } = await startService();
  expect(others).toHaveLength(2);
  process.kill(main.pid, "SIGTERM");
  expect((await main).exitCode).toBe(0);
  expect(others.filter(alive)).toEqual([]);
});

it("a program whose path systemd would refuse runs all the same", async () => {
  const cli = await workspace({ "mesh.yaml": "agents: [clock.ts]" });
  const node = join(tempFolder(), ODD, "node");
  cpSync(process.execPath, node);
  await execa(node, [join(ROOT, "bin/run.js"), "scaffold", "--systemd", "--project-name", "odd"], {
    cwd: cli.cwd,
    env: cli.env,
    extendEnv: false,
  });

  const { setting, start } = await load(join(cli.cwd, "meshctl-odd.service"));
  expect(setting("Environment")).toContain(`PATH=${join(node, "..")}:`);
  const [program, ...args] = start.slice(0, start.indexOf(node) + 1);
  expect((await execa(program, [...args, "--print", "process.execPath"])).stdout).toBe(node);
});
