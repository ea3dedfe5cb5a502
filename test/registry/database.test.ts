import { readdirSync } from "node:fs";
import { resolve } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { MeshError } from "../../src/protocol/errors.js";
import { isPostgres, locationOf, readDatabase } from "../../src/registry/database.js";
import { workspace } from "../support/cli.js";

const target = (text) => readDatabase(text).settings;

function refusal(text) {
  try {
    readDatabase(text);
  } catch (error) {
    expect(error).toBeInstanceOf(MeshError);
    return `${error.message} ${error.hint}`;
  }
}

const USUAL = { host: "db", port: "6543", user: "me", password: "hush", dbname: "mesh" };

it.each([
  ["postgres://me:hush@db:6543/mesh", {}],
  [' "postgresql://me:hush@db:6543/mesh"\n', {}],
  ["'POSTGRES://me:hush@db:6543/mesh'", {}],
  ["postgresql+psycopg://me:hush@db:6543/mesh", {}],
  ["jdbc:postgresql://db:6543/mesh?user=me&password=hush", {}],
  ["postgres://db:6543/mesh?user=me@corp&password=hush", { user: "me@corp" }],
  ["postgres://me:hush@db:6543/team@prod", { dbname: "team@prod" }],
  ["postgres://me:hu@sh@db:6543/mesh", { password: "hu@sh" }],
  ["postgres://me:hu#s/h?@db:6543/mesh", { password: "hu#s/h?" }],
  ["postgres://me:12#hush@db:6543/mesh", { password: "12#hush" }],
  ["host=db port=6543 user=me password=hush dbname=mesh", {}],
  ["password = 'a \\'b\\\\ &c' host=::1 port=6543 user=me dbname=mesh", { host: "::1", password: "a 'b\\ &c" }],
  ["host=/run/pg port=6543 user=me password=hush dbname=mesh", { host: "/run/pg" }],
  ["postgres://me:hush@%2Frun%2Fpg:6543/mesh", { host: "/run/pg" }],
  ["postgres://me:hush@db:6543,[::1],b:7/mesh", { host: "db,::1,b", port: "6543,,7" }],
  ["postgres://db:6543,b:7/mesh?user=me@corp&password=hush", { host: "db,b", port: "6543,7", user: "me@corp" }],
  ["postgres://me:hu?s=h@db:6543/mesh", { password: "hu?s=h" }],
  ["postgres://me:100%@db:6543/m%C3%A9sh", { password: "100%", dbname: "mésh" }],
  ["postgres://me@db:6543/mesh?password=a+b#c", { password: "a+b#c" }],
  ["jdbc:postgresql://db:6543/mesh?user=me&password=a+b&ssl=true", { password: "a b", sslmode: "require" }],
  ["postgres://me:hush@db:6543/mesh?options=-c+search_path%3Dx&schema=public", { options: "-c search_path=x" }],
  ["host= db port =6543 user='me'password=hush sslmode= dbname=mesh", {}],
])("reads %j", (text, difference) => {
  expect(target(text)).toEqual({ ...USUAL, ...difference });
});

it.each([
  "mesh.json",
  "data/my mesh",
  "../a@b/mesh.db",
  "/var/host=a/12:30@b",
  "env=prod/mesh",
  "host=a/mesh.json",
  "./db:5432/mesh",
  "postgres/mesh",
])("takes %j for a file", (path) => {
  expect(readDatabase(path)).toBe(resolve(path));
});

it.each([
  "mysql://me:hush@db/mesh",
  "jdbc:mysql://db/mesh?password=hush",
  "jdbc:postgresql:hush",
  "jdbc:postgresql://db/mesh;password=hush",
  "sqlite:hush.db",
  '"postgres://me:hush@db/mesh',
  "DATABASE_URL=postgres://me:hush@db/mesh",
  "postgres:/me:hush@db/mesh",
  "postgres//me:hush@db/mesh",
  "postgres://me:12/hush@db/mesh",
  "postgres://me:a@b/hush@db/mesh",
  "postgres://db/mesh password=hush",
  "me:hush@db/mesh",
  "db:5432/hush",
  "Host=db;Password=hush",
  "host=db password='hush",
  "host=db password=a hush",
  "host=db password=hush sslmod=require",
  "dbname=postgres://me:hush@db/mesh",
  "postgres://me:hush/mesh",
  "host=db dbname = password=hush",
])("refuses %j without repeating it", (text) => {
  expect(refusal(text)).toEqual(expect.not.stringContaining("hush"));
  expect(refusal(text)).toContain("DATABASE_URL");
});

it("reads any password rightly or refuses it, and never shows it", () => {
  const signs = fc.string({ unit: fc.constantFrom(..."/#?@:=&;'\"\\ 1a"), maxLength: 3 });
  const passwords = fc.tuple(signs, signs).map(([before, after]) => `${before}hush${after}`);
  const inUrl = (scheme) => (password) => `${scheme}://me:${password}@db:6543/mesh`;
  const inSettings = (password) =>
    `host=db port=6543 user=me dbname=mesh password='${password.replace(/['\\]/g, "\\$&")}'`;
  const spellings = fc.constantFrom(...["postgres", "POSTGRESQL", "postgresql+asyncpg"].map(inUrl), inSettings);
  fc.assert(
    fc.property(passwords, spellings, fc.constantFrom("", " ", '"'), (password, spell, around) => {
      const text = around + spell(password) + around;
      const message = refusal(text);
      if (message) {
        expect(message).not.toContain("hush");
        expect(spell).not.toBe(inSettings);
        return;
      }
      expect(isPostgres(readDatabase(text))).toBe(true);
      expect(locationOf(target(text))).toBe("db:6543/mesh");
      expect(target(text)).toEqual({ ...USUAL, password });
    }),
  );
});

it("shows no password and makes no file, from the command line", async () => {
  const cli = await workspace();
  const shown = async (DATABASE_URL) =>
    JSON.parse((await cli.spawn(["config", "show", "--json"], { env: { DATABASE_URL } })).stdout).db_path;
  expect(await shown("host=db password=hush dbname=mesh")).toBe("postgres://db/mesh");
  expect(await shown("me:hush@db/mesh")).toMatch(/^\(DATABASE_URL or --db-path is neither/);

  const message = await cli.fail("start", "--registry-only", "-d", "--db-path", "Host=db;Password=hush");
  expect(message).toContain("has connection settings that the registry cannot read");
  expect(message).not.toContain("hush");
  expect(readdirSync(cli.cwd)).toEqual([]);
});
