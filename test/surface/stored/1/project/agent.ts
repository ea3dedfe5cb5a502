import { mesh } from "meshctl";

mesh({ name: "agent" }).addTool({ name: "setting", execute: () => process.env.SETTING });
