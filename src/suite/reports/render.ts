import Handlebars from "handlebars";
import { printable } from "../../system/terminal.js";
import { mapStrings } from "../masking.js";

/** Fills a template of markup. Every value is escaped, and loses the characters that XML does not allow. */
export function render(template: string, context: object): string {
  const clean = (text: string): string => printable(text.toWellFormed()).replace(/[\ufffe\uffff]/g, "");
  return Handlebars.compile(template)(mapStrings(context, clean));
}
