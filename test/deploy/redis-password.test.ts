import { readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { readTracingConfig } from "../../src/system/tracing-config.js";
import { shareAmongTests } from "../support/basics.js";
import { workspace } from "../support/cli.js";

const PASSWORD = ` a/b?c#d@e:f%41*"g'h\\$(i)é\n`;

let cli: Awaited<ReturnType<typeof workspace>>;

shareAmongTests(async () => {
  cli = await workspace({
    "python/main.py": 'import mesh\n@mesh.agent(name="snake")\nclass Agent: pass',
    "python/Dockerfile": readFileSync(join(import.meta.dirname, "released/python.Dockerfile.txt"), "utf8"),
  });
  await cli.run("scaffold", "basic", "--name", "java", "--lang", "java");
  await cli.run("scaffold", "--helm");
});

/** The REDIS_URL that the agent in a language's image ends up with. */
async function urlSeenBy(language, env) {
  if (language === "typescript") {
    return readTracingConfig({ ...env, MCP_MESH_DISTRIBUTED_TRACING_ENABLED: "true" }).redisUrl;
  }
  const dockerfile = readFileSync(join(cli.cwd, language, "Dockerfile"), "utf8");
  const words = JSON.parse(/^CMD (.*)/m.exec(dockerfile.replaceAll("\\\n", ""))[1]);
  const [program, ...args] = words.slice(0, words.indexOf(language));
  const options = {
    env: { PATH: process.env.PATH, ...env },
    extendEnv: false,
    stdin: "ignore",
    reject: false,
  } as const;
  return (await execa(program, [...args, "printenv", "REDIS_URL"], options)).stdout || undefined;
}

it.each(["typescript", "python", "java"])(
  "%s escapes a password that was put into REDIS_URL as it is",
  async (language) => {
    const url = new URL(
      await urlSeenBy(language, { REDIS_PASSWORD: PASSWORD, REDIS_URL: `redis://:${PASSWORD}@cache:1` }),
    );
    expect([decodeURIComponent(url.password), url.host]).toEqual([PASSWORD, "cache:1"]);

    const escaped = "redis://:a%2Fb@cache:1";
    expect(await urlSeenBy(language, { REDIS_PASSWORD: "a/b", REDIS_URL: escaped })).toBe(escaped);
    expect(await urlSeenBy(language, { REDIS_PASSWORD: "*", REDIS_URL: escaped })).toBe(escaped);
    expect(await urlSeenBy(language, {})).toBeUndefined();
  },
);

it("brings an unedited Python Dockerfile of release 0.1.0 up to date", () => {
  expect(readFileSync(join(cli.cwd, "python/Dockerfile"), "utf8")).toContain("REDIS_PASSWORD");
});
