import type { Kind } from "./kind.js";

export const basic: Kind = ({ name }) => ({ call: `meshctl call ${name}:greet '{"name": "Ada"}'` });
