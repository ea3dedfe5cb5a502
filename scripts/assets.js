import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

/** An esbuild plugin that supplies the modules which src/assets.d.ts declares. */
export const assets = {
  name: "assets",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^meshctl:/ }, ({ path }) => ({ path, namespace: "assets" }));
    onLoad({ filter: /:assets$/, namespace: "assets" }, () => ({
      contents: `export const manifest = ${readFileSync("oclif.manifest.json", "utf8")}`,
    }));
    onLoad({ filter: /:folder\//, namespace: "assets" }, ({ path }) => {
      const folder = path.slice("meshctl:folder/".length);
      const files = readdirSync(folder, { recursive: true })
        .sort()
        .filter((file) => statSync(join(folder, file)).isFile() && !file.endsWith(".png"))
        .map((file) => [file, readFileSync(join(folder, file), "utf8")]);
      return { contents: JSON.stringify(Object.fromEntries(files)), loader: "json" };
    });
  },
};
