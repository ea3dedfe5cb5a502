// biome-ignore-all lint/suspicious/noTemplateCurlyInString: clients' files have references of this form
import { join } from "node:path";
import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { MeshError } from "../../src/protocol/errors.js";
import { readNamedServer, readStack } from "../../src/stack/read.js";
import { planStart } from "../../src/supervisor/plan.js";
import { tempFolder, writeFiles } from "../support/basics.js";

function read(name, content, { env = {}, given = {}, files = {} } = {}) {
  const folder = tempFolder({ [name]: typeof content === "string" ? content : JSON.stringify(content), ...files });
  const stack = readStack(join(folder, name), env, given);
  const specs = Object.fromEntries(stack.entries.map(({ name, bridge }) => [name, bridge]));
  return {
    ...stack,
    folder,
    specs,
    problems: stack.leftOut.map(({ message }) => message.replace(/^.*?line \d+, /, "")),
  };
}

let home = "";
beforeEach(() => {
  home = tempFolder();
  vi.stubEnv("HOME", home);
  vi.stubEnv("CLAUDE_CONFIG_DIR", "");
});
afterEach(() => vi.unstubAllEnvs());

const URL = "https://example.com/mcp";

describe("Claude Code", () => {
  it("has its .mcp.json read with defaults, OAuth and the project's settings", () => {
    const mcpServers = {
      local: { command: "run", args: ["${CLAUDE_PROJECT_DIR}/x", "${MODE:-fast}", "$BARE", "${1%.txt}"] },
      web: { type: "http", url: URL, oauth: { clientId: "id", callbackPort: 8123, scopes: "a b" } },
      rejected: { command: "run" },
      denied: { command: "run" },
    };
    const settings = { disabledMcpjsonServers: ["rejected"], permissions: { deny: ["mcp__denied", "mcp__local__rm"] } };
    const files = { ".claude/settings.local.json": JSON.stringify(settings) };
    const { specs, folder } = read(".mcp.json", { mcpServers }, { env: { BARE: "no" }, files });
    expect(Object.keys(specs)).toEqual(["local", "web"]);
    expect(specs.local.server.args).toEqual([`${folder}/x`, "fast", "$BARE", "${1%.txt}"]);
    expect(specs.local.tools).toEqual({ exclude: ["rm"] });
    expect(specs.web.server.oauth).toEqual({ clientId: "id", callbackPort: 8123, scope: "a b" });
  });

  it("has the user's rules applied to a project's servers", () => {
    const mcpServers = Object.fromEntries(["a", "b", "c", "d", "e", "gone1"].map((key) => [key, { command: "run" }]));
    const folder = tempFolder({ ".mcp.json": JSON.stringify({ mcpServers }) });
    const deny = ["Bash(*)", "mcp__a__rm", "mcp__ab__ls", "mcp__gone*", "mcp__?__drop_*"];
    const projects = {
      [folder]: { disabledMcpjsonServers: ["b"], disabledMcpServers: ["c"] },
      "/elsewhere": { disabledMcpjsonServers: ["e"] },
    };
    writeFiles(home, {
      ".claude/settings.json": JSON.stringify({ permissions: { deny }, disabledMcpjsonServers: ["d"] }),
      ".claude.json": JSON.stringify({ projects }),
    });
    const { entries } = readStack(join(folder, ".mcp.json"), {});
    expect(entries.map(({ name, bridge }) => [name, bridge.tools.exclude])).toEqual([
      ["a", ["rm", "drop_*"]],
      ["e", ["drop_*"]],
    ]);
  });

  it("has ~/.claude.json read for the current project, however much else it holds", () => {
    const project = tempFolder({ ".git/HEAD": "", "src/a.ts": "" });
    vi.spyOn(process, "cwd").mockReturnValue(join(project, "src"));
    const { specs, entries, notes } = read(".claude.json", {
      history: "x".repeat(2_000_000),
      mcpServers: { both: { command: "user" }, user: { command: "user" }, off: { command: "user" } },
      projects: {
        [project]: { mcpServers: { both: { command: "project" } }, disabledMcpServers: ["off"] },
        "/elsewhere": { mcpServers: { other: { command: "other" } } },
      },
    });
    expect(Object.entries(specs).map(([name, { server }]) => `${name} ${server.command}`)).toEqual([
      "both project",
      "user user",
    ]);
    expect(entries[0].cwd).toBe(project);
    expect(notes).toEqual([expect.stringContaining("also has servers for /elsewhere")]);
  });
});

it("reads Gemini CLI's settings", () => {
  const oauth = {
    enabled: true,
    clientId: "id",
    clientSecret: "s",
    scopes: ["a", "b"],
    redirectUri: "http://localhost:7777/cb",
  };
  const settings = {
    agents: { overrides: {} },
    mcp: { allowed: [], excluded: ["off"] },
    mcpServers: {
      local: {
        command: "sh",
        args: ["$KEY", "$f"],
        env: { A: "$KEY-$UNSET" },
        includeTools: ["a(x)", "b"],
        excludeTools: ["b"],
      },
      web: { httpUrl: URL, url: "https://old.example.com", headers: { A: "Bearer $FROM_FILE" }, oauth, trust: true },
      keyless: { url: URL, headers: { A: "$UNSET" } },
      google: { httpUrl: URL, authProviderType: "google_credentials" },
      off: { command: "run" },
    },
  };
  const options = { env: { KEY: "k" }, files: { ".env": "FROM_FILE=f" } };
  const { specs, entries, folder, notes, problems } = read(".gemini/settings.json", settings, options);
  expect(entries.map(({ cwd }) => cwd)).toEqual([folder, folder]);
  expect(specs.local).toMatchObject({
    server: { args: ["k", "$f"], env: { A: "k-" } },
    tools: { include: ["a", "b"], exclude: ["b"] },
  });
  expect(specs.web.server).toEqual({
    url: URL,
    transport: "http",
    headers: { A: "Bearer f" },
    oauth: { grant: "authorization_code", clientId: "id", clientSecret: "s", scope: "a b", callbackPort: 7777 },
  });
  expect(notes).toEqual([
    expect.stringContaining("UNSET is not set, so it counts as empty"),
    expect.stringContaining("f is not set"),
  ]);
  expect(problems).toEqual([
    "mcpServers.keyless.headers.A: the variable UNSET is not set.",
    "mcpServers.google.authProviderType: meshctl cannot use Google's credentials.",
  ]);
});

it("reads Windsurf's, Cline's, Roo Code's and Cursor's files", () => {
  const web = { serverUrl: URL, headers: { A: "${file:key.txt}", B: "${env:UNSET}" }, disabledTools: ["rm"] };
  expect(read("mcp_config.json", { mcpServers: { web } }, { files: { "key.txt": "k\n" } }).specs.web).toMatchObject({
    server: { url: URL, headers: { A: "k", B: "" } },
    tools: { exclude: ["rm"] },
  });

  const cline = read("cline_mcp_settings.json", {
    mcpServers: {
      a: { url: URL, transportType: "sse", timeout: 60, autoApprove: [], disabled: false },
      b: { type: "streamableHttp", url: URL, command: "left over", args: [], env: {} },
    },
  });
  expect([cline.specs.a.server.transport, cline.specs.b.server.transport, cline.notes]).toEqual(["sse", "http", []]);

  const roo = read(".roo/mcp.json", { mcpServers: { a: { command: "run", args: ["${workspaceFolder}"], cwd: "" } } });
  expect(roo.entries).toMatchObject([{ cwd: roo.folder, bridge: { server: { args: [roo.folder] } } }]);

  const auth = { CLIENT_ID: "id", CLIENT_SECRET: "${env:SECRET}", scopes: ["a"] };
  const cursor = read(".cursor/mcp.json", { mcpServers: { a: { url: URL, auth } } }, { env: { SECRET: "s" } });
  expect(cursor.specs.a.server.oauth).toEqual({
    grant: "authorization_code",
    clientId: "id",
    clientSecret: "s",
    scope: "a",
  });
});

it("reads Zed's settings, old and new, and fills in nothing", () => {
  const { specs, problems } = read(".zed/settings.json", {
    agent: { profiles: { write: { context_servers: { now: { tools: { rm: false, ls: true } } } } } },
    context_servers: {
      now: { source: "custom", command: "run", args: ["${HOME}"], env: null },
      old: { command: { path: "run", args: ["a"], env: { A: "b" } }, settings: {} },
      off: { enabled: false, settings: {} },
      extension: { settings: { token: "t" } },
    },
  });
  expect(specs.now).toMatchObject({ server: { args: ["${HOME}"] }, tools: { exclude: ["rm"] } });
  expect(specs.old.server).toEqual({ command: "run", args: ["a"], env: { A: "b" } });
  expect(problems).toEqual(["context_servers.extension: an extension of Zed provides this server."]);
});

it("reads opencode's file, with the tools that it switches off", () => {
  const local = { type: "local", command: ["run"] };
  const config = {
    mcp: {
      a: { type: "local", command: ["run", "{env:KEY}", "${KEY}"], environment: { A: "{file:./key.txt}" } },
      b: { type: "remote", url: URL, oauth: false },
      c: local,
      d: local,
      off: { enabled: false },
    },
    tools: {
      bash: false,
      a_rm: false,
      "b*": false,
      b_read: true,
      "c_write*": false,
      "d_write*": false,
      d_write_note: true,
    },
    permission: { a_push: "deny", a_pull: "ask", "*": "ask" },
  };
  const { specs, problems } = read("opencode.json", config, { env: { KEY: "k" }, files: { "key.txt": "f" } });
  expect(specs.a).toMatchObject({
    server: { command: "run", args: ["k", "${KEY}"], env: { A: "f" } },
    tools: { exclude: ["rm", "push"] },
  });
  expect(specs.b).toMatchObject({ server: { url: URL, oauth: undefined }, tools: { include: ["read"] } });
  expect(specs.c.tools.exclude).toEqual(["write*"]);
  expect(problems).toEqual(["tools.d_write_note: meshctl cannot apply this rule together with the server's others."]);
});

it("applies what Gemini CLI's settings exclude, in each spelling and from the user's file too", () => {
  const user = { tools: { exclude: ["everywhere"] }, mcp: { excluded: ["off"] } };
  writeFiles(home, { ".gemini/settings.json": JSON.stringify(user) });
  const shortened = `mcp_a_${"x".repeat(24)}...${"y".repeat(30)}`;
  const exclude = ["a__old", "mcp_a_new", shortened, "run_shell_command(rm)"];
  const mcpServers = { a: { command: "run" }, off: { command: "run" } };
  const { specs } = read(".gemini/settings.json", { tools: { exclude }, mcpServers });
  expect(Object.keys(specs)).toEqual(["a"]);
  expect(specs.a.tools.exclude).toEqual(["old", "new", `${"x".repeat(24)}*${"y".repeat(30)}`, "everywhere"]);
});

const CODEX = `model = "m"
[agents]
max_threads = 2
[mcp_servers.local]
command = "run"
args = ['\${KEY}']
env_vars = ["KEY", "UNSET"]
enabled_tools = ["a", "b"]
disabled_tools = ["b"]
[mcp_servers.local.env]
A = "b"
[mcp_servers."my web"]
url = "${URL}"
bearer_token_env_var = "KEY"
http_headers = { A = "a" }
env_http_headers = { B = "KEY", C = "UNSET" }
scopes = ["read"]
[mcp_servers.keyless]
url = "${URL}"
bearer_token_env_var = "UNSET"
[mcp_servers.off]
enabled = false
`;

it("reads Codex's TOML", () => {
  const { specs, leftOut, entries, folder } = read(".codex/config.toml", CODEX, { env: { KEY: "k" } });
  expect(entries[0].cwd).toBe(folder);
  expect(specs.local.server).toEqual({ command: "run", args: ["${KEY}"], env: { KEY: "k", A: "b" } });
  expect(specs.local.tools).toEqual({ include: ["a", "b"], exclude: ["b"] });
  expect(specs["my-web"].server).toEqual({
    url: URL,
    headers: { A: "a", B: "k", Authorization: "Bearer k" },
    oauth: { scope: "read" },
  });
  expect(leftOut).toMatchObject([
    { name: "keyless", message: expect.stringContaining("line 20, mcp_servers.keyless.bearer_token_env_var") },
  ]);
  expect(() => read("config.toml", '[mcp_servers.a]\ncommand = s3cret"')).toThrow(
    /line 2: this is not TOML(?!.*s3cret)/,
  );
});

it("answers VS Code's inputs from their variables and defaults, but never from the shell's own", () => {
  const config = {
    inputs: [{ id: "region", default: "e{u}" }, { id: "path" }, { id: "a-key" }, { id: "a_key" }],
    servers: {
      a: { command: "run", args: ["${input:region}"] },
      b: { command: "run", args: ["${input:path}"] },
      c: { command: "run", args: ["${input:a-key}"] },
      d: { command: "run", args: ["${command:pick}"] },
    },
  };
  const { specs, problems } = read(".vscode/mcp.json", config, { env: { PATH: "/bin", A_KEY: "k" } });
  expect(specs.a.server.args).toEqual(["e{u}"]);
  expect(problems).toEqual([
    "servers.b.args[0]: the variable INPUT_PATH is not set.",
    expect.stringContaining("would both come from A_KEY"),
    expect.stringContaining("only VS Code can fill in"),
  ]);
  const answered = read(".vscode/mcp.json", config, { env: { REGION: "us" }, given: { PATH: "/data" } }).specs;
  expect([answered.a.server.args, answered.b.server.args]).toEqual([["us"], ["/data"]]);
});

describe("any client's file", () => {
  const run = { command: "run" };

  it("may be bare", () => {
    expect(Object.keys(read("servers.json", { a: run, b: { url: URL } }).specs)).toEqual(["a", "b"]);
    expect(() => read("package.json", { name: "x", bin: run })).toThrow("nothing to start");
  });

  it("gets a valid name of its own for each server", () => {
    const { entries } = read("mcp.json", {
      mcpServers: { "My DB": run, "my-db": run, registry: run, 天气: run, 地图: run },
    });
    const { agents } = planStart({ entries, env: {}, replicas: 1 });
    expect(agents.map(({ name }) => name)).toEqual(["my-db-2", "my-db", "registry-2", "agent", "agent-2"]);
  });

  it("has all its problems listed, and its other servers planned", () => {
    const mcpServers = {
      keyed: { command: "run", env: { A: "${ONE}", B: "${TWO}" } },
      good: run,
      text: "run",
      odd: { command: "run", disabled: "perhaps" },
      moved: { command: "run", cwd: "gone" },
    };
    const { entries, problems } = read("mcp.json", { mcpServers });
    expect(problems).toEqual([
      "mcpServers.keyed.env.A: the variable ONE is not set.",
      "mcpServers.keyed.env.B: the variable TWO is not set.",
      "mcpServers.text: expected keys with values.",
      "mcpServers.odd.disabled: expected true or false.",
    ]);
    expect(planStart({ entries, env: {}, replicas: 1 })).toMatchObject({
      agents: [{ name: "good" }],
      leftOut: [{ name: "moved" }],
    });
  });

  it.each(["mcp.json", "mesh.yaml"])(
    "such as %s gives one server by name, whatever is wrong with the others",
    (name) => {
      const mcpServers = { "My CRM": { url: URL, oauth: { clientId: "id" } }, broken: { command: "${UNSET}" } };
      const path = join(tempFolder({ [name]: JSON.stringify({ mcpServers }) }), name);
      for (const wanted of ["my-crm", "My CRM"]) {
        expect(readNamedServer(path, wanted, {}).bridge.server).toMatchObject({ url: URL, oauth: { clientId: "id" } });
      }
      expect(() => readNamedServer(path, "broken", {})).toThrow("UNSET is not set");
      expect(() => readNamedServer(path, "my-cmr", {})).toThrow('has no server "my-cmr"');
    },
  );

  it("is read or refused with a message, whatever its values are", () => {
    const folder = tempFolder();
    const keys =
      "command args url httpUrl env environment env_vars oauth auth tools type enabled scopes http_headers".split(" ");
    const server = fc.dictionary(fc.constantFrom(...keys), fc.oneof(fc.constant("run"), fc.jsonValue({ maxDepth: 2 })));
    const place = fc.constantFrom("mcpServers", "servers", "mcp", "context_servers", "mcp_servers", "projects");
    const name = fc.constantFrom("a.json", ".mcp.json", "gemini.json");
    fc.assert(
      fc.property(name, place, server, (file, key, entry) => {
        writeFiles(folder, { [file]: JSON.stringify({ [key]: { a: entry } }) });
        try {
          const { entries, leftOut } = readStack(join(folder, file), {});
          expect(entries.length).toBe(leftOut.length > 0 ? 0 : 1);
        } catch (error) {
          expect(error).toBeInstanceOf(MeshError);
        }
      }),
    );
  });
});

describe("a stack file's server", () => {
  const withKeys = (keys) =>
    read("mesh.yaml", `mcpServers:\n  a: { url: "${URL}", ${keys} }`, { env: { S: "s", EMPTY: "" } });

  it("has tools and oauth", () => {
    const { specs } = withKeys(
      'tools: { include: [a], exclude: b }, oauth: { clientId: id, clientSecret: "${S}", callbackPort: 9000 }',
    );
    expect(specs.a.tools).toEqual({ include: ["a"], exclude: ["b"] });
    expect(specs.a.server.oauth).toEqual({ clientId: "id", clientSecret: "s", callbackPort: 9000 });
  });

  it.each([
    ["tools: { only: [a] }", "tools.only: there is no such key"],
    ["tools: { include: }", "tools.include: it has no value"],
    ["oauth: { grant: password }", "expected one of authorization_code, client_credentials"],
    ['oauth: { clientId: id, clientSecret: "${EMPTY}" }', "oauth.clientSecret: it is empty"],
  ])("is refused with %s", (keys, message) => {
    expect(() => withKeys(keys)).toThrow(message);
  });
});
