import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { ExactNumber } from "../../src/protocol/exact-json.js";
import { described, json, load } from "./support.js";

const LIST = ["a", "b c"];
const OBJECT = { x: 1, y: "z" };
const withParameters = (path, ...parameters) => described({ [path]: { get: { parameters } } });
const withBody = (content, more = {}) =>
  described({ "/x": { post: { requestBody: { required: true, content }, ...more } } });

describe("a parameter", () => {
  it.each([
    ["path", "simple", false, ["5", "a,b%20c", "x,1,y,z"]],
    ["path", "simple", true, ["5", "a,b%20c", "x=1,y=z"]],
    ["path", "label", false, [".5", ".a,b%20c", ".x,1,y,z"]],
    ["path", "label", true, [".5", ".a.b%20c", ".x=1.y=z"]],
    ["path", "matrix", false, [";p=5", ";p=a,b%20c", ";p=x,1,y,z"]],
    ["path", "matrix", true, [";p=5", ";p=a;p=b%20c", ";x=1;y=z"]],
    ["query", undefined, undefined, ["?p=5", "?p=a&p=b%20c", "?x=1&y=z"]],
    ["query", "form", false, ["?p=5", "?p=a,b%20c", "?p=x,1,y,z"]],
    ["query", "spaceDelimited", false, ["?p=5", "?p=a%20b%20c", "?p=x%201%20y%20z"]],
    ["query", "pipeDelimited", false, ["?p=5", "?p=a%7Cb%20c", "?p=x%7C1%7Cy%7Cz"]],
    ["query", "deepObject", true, ["?p=5", "?p%5B0%5D=a&p%5B1%5D=b%20c", "?p%5Bx%5D=1&p%5By%5D=z"]],
    ["header", "simple", false, ["5", "a,b c", "x,1,y,z"]],
    ["header", "simple", true, ["5", "a,b c", "x=1,y=z"]],
    ["cookie", "form", false, ["p=5", "p=a,b%20c", "p=x,1,y,z"]],
  ])("in the %s is written in the style %s, exploded: %s", async (place, style, explode, expected) => {
    const { request } = await load(
      withParameters(place === "path" ? "/{p}" : "/", { name: "p", in: place, style, explode }),
    );
    const written = [5, LIST, OBJECT].map((p) => {
      const { path, headers } = request({ p });
      return headers.p ?? headers.cookie ?? path.replace("/v1/", "");
    });
    expect(written).toEqual(expected);
  });

  it("may be JSON, keep reserved signs, or be left out with null", async () => {
    const parameters = [
      { name: "j", in: "query", ...json({ type: "object" }) },
      { name: "r", in: "query", allowReserved: true, schema: { type: "string" } },
    ];
    const { request } = await load(withParameters("/x", ...parameters));
    expect(request({ j: { a: 1 }, r: "/a:b&c#d" }).path).toBe("/v1/x?j=%7B%22a%22%3A1%7D&r=/a:b%26c%23d");
    expect(request({ r: null }).path).toBe("/v1/x");
  });

  it("stays data, whatever its text", async () => {
    const parameters = ["path", "query", "header", "cookie"].map((place) => ({ name: "p", in: place }));
    const { request, tools } = await load(withParameters("/a/{p}/b", ...parameters));
    expect(Object.keys(tools[0].inputSchema.properties)).toEqual(["p", "query_p", "header_p", "cookie_p"]);
    const text = fc.string({ unit: fc.constantFrom(..."./\\?#&=%;@: aé\r\n", "%2e") });
    fc.assert(
      fc.property(text, (value) => {
        const { path, origin, headers } = request({
          p: `x${value.replaceAll(".", "")}`,
          query_p: value,
          cookie_p: value,
        });
        const url = new URL(origin + path);
        expect(url.pathname.split("/").map(decodeURIComponent)).toEqual([
          "",
          "v1",
          "a",
          `x${value.replaceAll(".", "")}`,
          "b",
        ]);
        expect([...url.searchParams]).toEqual([["p", value]]);
        expect(headers.cookie).toBe(`p=${value.replace(/[\\; é\r\n]/g, encodeURIComponent)}`);
      }),
    );
    for (const p of ["", ".", "..", "../admin", "a/../b", "a\\..\\b", "..;x", []]) {
      expect(() => request({ p })).toThrow(expect.objectContaining({ code: "INVALID_ARGUMENTS" }));
    }
    expect(request({ p: "docs/v1..2/.env" }).path).toBe("/v1/a/docs%2Fv1..2%2F.env/b");
    expect(() => request({ p: "a", header_p: "a\r\nHost: b" })).toThrow("one line of ASCII");
  });

  it("cannot stand in for a credential, a closed header or another parameter", async () => {
    const parameters = [
      ...["Host", "Authorization", "X-Team"].map((name) => ({ name, in: "header" })),
      ...["filter", "key", "limit"].map((name) => ({ name, in: "query" })),
    ];
    const components = { securitySchemes: { key: { type: "apiKey", in: "query", name: "key" } } };
    const document = { ...withParameters("/x", ...parameters), components, security: [{ key: [] }] };
    const { request, tools } = await load(document, { auth: { apiKey: "k&" }, headers: { "x-team": "ours" } });
    expect(Object.keys(tools[0].inputSchema.properties)).toEqual(["filter", "limit"]);
    expect(request({ filter: { a: 1 } }).path).toBe("/v1/x?a=1&key=k%26");
    expect(() => request({ filter: { key: "other" } })).toThrow("another parameter's name");
    expect(() => request({ filter: { limit: 1 } })).toThrow("another parameter's name");
    expect(() => request({ Host: "elsewhere" })).toThrow("there is no Host");
  });
});

describe("a body", () => {
  const pet = { type: "object", required: ["name"], properties: { name: { type: "string" }, id: { type: "integer" } } };

  it("has its fields among the arguments, unless a parameter has the name of one", async () => {
    const flat = await load(withBody(json({ allOf: [pet, { properties: { age: { minimum: 0 } } }] }).content));
    expect(String(flat.request({ name: "a", age: 1 }).payload.bytes)).toBe('{"name":"a","age":1}');
    expect(() => flat.request({})).toThrow("name is required");
    expect(() => flat.request({ name: "a", age: -1 })).toThrow("age must be >= 0");

    const nested = await load(withBody(json(pet).content, { parameters: [{ name: "id", in: "query" }] }));
    const { path, payload } = nested.request({ id: 1, body: { name: "a", id: 2 } });
    expect([path, String(payload.bytes)]).toEqual(["/v1/x?id=1", '{"name":"a","id":2}']);
  });

  it("that is optional is sent whole or not at all", async () => {
    const { request } = await load(described({ "/x": { post: { requestBody: json(pet) } } }));
    expect(request({}).payload).toBeUndefined();
    expect(() => request({ id: 1 })).toThrow("name is required");
  });

  it("keeps the digits of a 64-bit id, as the path and the query do", async () => {
    const schema = { type: "integer", format: "int64" };
    const parameters = [
      { name: "a", in: "path", schema },
      { name: "b", in: "query", schema: { type: "array", items: schema } },
    ];
    const { request } = await load(described({ "/{a}": { put: { parameters, requestBody: json(pet) } } }));
    const id = new ExactNumber("9007199254740993");
    const { path, payload } = request({ a: id, b: [id, 9007199254740995n], name: "n", id });
    expect(path).toBe("/v1/9007199254740993?b=9007199254740993&b=9007199254740995");
    expect(String(payload.bytes)).toBe('{"name":"n","id":9007199254740993}');
  });

  it("is written as a form, as text or as bytes", async () => {
    const media = { schema: { properties: { a: {}, b: {}, c: {} } }, encoding: { c: { style: "deepObject" } } };
    const form = await load(withBody({ "application/x-www-form-urlencoded": media }));
    const { bytes } = form.request({ a: ["1&", 2], b: { x: 1 }, c: { x: [1] } }).payload;
    expect([...new URLSearchParams(String(bytes))]).toEqual([
      ["a", "1&"],
      ["a", "2"],
      ["b", '{"x":1}'],
      ["c[x][0]", "1"],
    ]);

    const text = await load(withBody({ "application/xml": { schema: pet } }));
    expect(text.request({ body: "<é/>" }).payload).toEqual({
      contentType: "application/xml; charset=utf-8",
      bytes: Buffer.from("<é/>"),
    });

    const binary = await load(withBody({ "image/png": {} }));
    expect(binary.request({ body: "AP8=" }).payload).toEqual({
      contentType: "image/png",
      bytes: Buffer.from([0, 255]),
    });
    expect(() => binary.request({ body: "not base64!" })).toThrow("must be base64");
  });

  it("is written in parts that another parser reads", async () => {
    const file = { type: "string", format: "binary" };
    const properties = { note: { type: "string" }, meta: { type: "object" }, files: { type: "array", items: file } };
    const { request } = await load(withBody({ "multipart/form-data": { schema: { properties } } }));
    const named = { data: "aGk=", filename: 'a"\r\nb.txt', mimeType: "text/plain" };
    const { contentType, bytes } = request({ note: "é", meta: { a: 1 }, files: ["AP8=", named] }).payload;
    const form = await new Response(bytes, { headers: { "content-type": contentType } }).formData();
    const [first, second] = form.getAll("files");
    expect([form.get("note"), form.get("meta")]).toEqual(["é", '{"a":1}']);
    expect([...new Uint8Array(await first.arrayBuffer())]).toEqual([0, 255]);
    expect([second.name, second.type, await second.text()]).toEqual([named.filename, "text/plain", "hi"]);
    expect(() => request({ files: [{ ...named, mimeType: "a\r\nb: c" }] })).toThrow("one line of ASCII");
  });
});

it("reads Swagger 2", async () => {
  const list = (name, collectionFormat) => ({
    name,
    in: "query",
    type: "array",
    items: { type: "integer" },
    collectionFormat,
  });
  const document = {
    swagger: 2,
    host: "api.example.com:8443",
    basePath: "/v2",
    schemes: ["http", "https"],
    securityDefinitions: { login: { type: "basic" } },
    security: [{ login: [] }],
    definitions: { Pet: { properties: { name: { type: "string", "x-nullable": true } } } },
    paths: {
      "/list": {
        get: {
          parameters: [list("a"), list("b", "multi"), list("c", "tsv")],
          responses: { 200: { schema: { $ref: "#/definitions/Pet" } } },
        },
      },
      "/json": { post: { parameters: [{ name: "pet", in: "body", schema: { $ref: "#/definitions/Pet" } }] } },
      "/form": { post: { parameters: [{ ...list("a"), in: "formData" }] } },
      "/file": { post: { parameters: [{ name: "f", in: "formData", type: "file", required: true }] } },
    },
  };
  const { request, tools } = await load(document, { auth: { basic: { username: "u", password: "p:é" } } });
  expect(request({ a: [1, 2], b: [1, 2], c: [1, 2] })).toMatchObject({
    origin: "https://api.example.com:8443",
    path: "/v2/list?a=1,2&b=1&b=2&c=1%092",
    headers: { authorization: `Basic ${Buffer.from("u:p:é").toString("base64")}` },
  });
  expect(tools[0].outputSchema).toEqual({ type: "object", properties: { name: { type: ["string", "null"] } } });
  expect(String(request({ name: null }, "post_json").payload.bytes)).toBe('{"name":null}');
  expect(String(request({ a: [1, 2] }, "post_form").payload.bytes)).toBe("a=1,2");
  expect(String(request({ f: "aGk=" }, "post_file").payload.bytes)).toContain('name="f"; filename="f"');
});

it("gives each operation the credentials that it asks for, and no others", async () => {
  const securitySchemes = {
    app: { type: "apiKey", in: "header", name: "X-App" },
    session: { type: "apiKey", in: "cookie", name: "sid" },
    token: { type: "http", scheme: "Bearer" },
    login: { type: "http", scheme: "basic" },
  };
  const paths = {
    "/both": { get: { security: [{ login: [] }, { app: [], session: [] }] } },
    "/token": { get: { security: [{}, { token: [] }] } },
    "/open": { get: { security: [] } },
  };
  const document = described(paths, { components: { securitySchemes } });
  const { request } = await load(document, { auth: { apiKey: { app: "a", session: "s" }, bearer: "t" } });
  const sent = (name) => Object.entries(request({}, name).headers).slice(2);
  expect(sent("get_both")).toEqual([
    ["x-app", "a"],
    ["cookie", "sid=s"],
  ]);
  expect(sent("get_token")).toEqual([["authorization", "Bearer t"]]);
  expect(sent("get_open")).toEqual([]);
  await expect(load(document, { auth: { apiKey: { ap: "a" } } })).rejects.toThrow('no API key scheme "ap"');
  await expect(load(described(paths), { auth: { apiKey: "a" } })).rejects.toThrow("does not say where one goes");
});

it("sends credentials to an operation with no security only if no other has any", async () => {
  const components = { securitySchemes: { token: { type: "http", scheme: "bearer" } } };
  const sentBeside = async (security) => {
    const paths = { "/public": { get: {} }, "/other": { post: { security } } };
    const spec = { auth: { bearer: "t" }, include: { methods: ["get"] } };
    return (await load(described(paths, { components }), spec)).request().headers.authorization;
  };
  expect(await sentBeside([{ token: [] }])).toBeUndefined();
  expect([await sentBeside(undefined), await sentBeside([])]).toEqual(["Bearer t", "Bearer t"]);
});

it("leaves in a cookie all that it can hold", async () => {
  const { request } = await load(withParameters("/", { name: "sid", in: "cookie" }));
  expect(request({ sid: "s%3Aa+b/c:d@e==" }).headers.cookie).toBe("sid=s%3Aa+b/c:d@e==");
  expect(request({ sid: 'a; b="c",' }).headers.cookie).toBe("sid=a%3B%20b=%22c%22%2C");
});

it("takes a string of digits for an integer, and sends a number", async () => {
  const id = { $ref: "#/components/schemas/Id" };
  const properties = { ids: { type: "array", items: id }, owner: id, code: { type: ["string", "integer"] } };
  const parameters = [{ name: "id", in: "path", schema: id }];
  const requestBody = { content: { "application/json": { schema: { properties } } } };
  const components = { schemas: { Id: { type: "integer", minimum: 1 } } };
  const { request } = await load(described({ "/{id}": { put: { parameters, requestBody } } }, { components }));
  const big = "9007199254740993";
  const { path, payload } = request({ id: big, ids: [big, 2], owner: "3", code: "4" });
  expect([path, String(payload.bytes)]).toEqual([`/v1/${big}`, `{"ids":[${big},2],"owner":3,"code":"4"}`]);
  expect(() => request({ id: "0" })).toThrow("id must be >= 1");
  for (const wrong of ["", "1.5", "1e3", "01", "1,2"]) {
    expect(() => request({ id: wrong })).toThrow("id must be integer");
  }
});
