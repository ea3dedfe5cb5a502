import { stripVTControlCharacters } from "node:util";
import { lexer, type MarkedToken, type Token, type Tokens } from "marked";
import { paint, type Style } from "../system/terminal.js";

const INDENT = "    ";
const GAP = "  ";

/** Markdown as text for a terminal of this width. Colour is added only if stdout is one. */
export function renderMarkdown(markdown: string, width: number): string {
  return blocks(lexer(markdown), width).join("\n\n");
}

function blocks(tokens: Token[], width: number): string[] {
  return (tokens as MarkedToken[]).flatMap((token) => {
    switch (token.type) {
      case "space":
        return [];
      case "heading":
        return paint(
          "bold",
          token.depth === 1 ? plain(inline(token.tokens)).toUpperCase() : plain(inline(token.tokens)),
        );
      case "code":
        return token.text.replace(/^.+/gm, (line) => INDENT + paint("cyan", line));
      case "list":
        return token.items.map((item, n) => listItem(item, token.ordered ? `${n + 1}. ` : "- ", width)).join("\n");
      case "table":
        return table(token, width);
      default:
        return wrap("tokens" in token && token.tokens ? inline(token.tokens) : token.raw, width).join("\n");
    }
  });
}

function listItem({ tokens }: Tokens.ListItem, marker: string, width: number): string {
  return (
    marker +
    blocks(tokens, width - marker.length)
      .join("\n")
      .replaceAll("\n", `\n${" ".repeat(marker.length)}`)
  );
}

function inline(tokens: Token[]): string {
  // Word by word, so that a style never runs over the end of a wrapped line.
  const styled = (style: Style, text: string): string => text.replace(/\S+/g, (word) => paint(style, word));
  const pieces = (tokens as MarkedToken[]).map((token) => {
    switch (token.type) {
      case "codespan":
        return styled("cyan", token.text);
      case "strong":
      case "em":
        return styled(token.type === "em" ? "italic" : "bold", plain(inline(token.tokens)));
      case "image":
        return "";
      case "link": {
        const [, topic] = /^([\w-]+)\.md/.exec(token.href) ?? [];
        return inline(token.tokens) + (topic ? ` (meshctl man ${topic})` : "");
      }
      default:
        return "tokens" in token && token.tokens ? inline(token.tokens) : "text" in token ? token.text : token.raw;
    }
  });
  return pieces.join("");
}

/** Columns give way, the widest first, until the table fits or no word can be moved. */
function table({ header, rows }: Tokens.Table, width: number): string {
  const head = header.map(({ tokens }) => plain(inline(tokens)).replace(/\S+/g, (word) => paint("bold", word)));
  const cells = [head, ...rows.map((row) => row.map(({ tokens }) => inline(tokens)))];
  const columns = header.map((_, n) => {
    const texts = cells.map((row) => plain(row[n] ?? ""));
    const longest = (list: string[]): number => Math.max(...list.map((text) => text.length));
    return { width: longest(texts), least: longest(texts.flatMap((text) => text.split(" "))) };
  });
  const total = (): number => columns.reduce((sum, column) => sum + column.width + GAP.length, -GAP.length);
  while (total() > width) {
    const [widest] = columns.filter((column) => column.width > column.least).sort((a, b) => b.width - a.width);
    if (!widest) {
      break;
    }
    widest.width--;
  }

  const lines = cells.flatMap((row) => {
    const wrapped = columns.map((column, n) => wrap(row[n] ?? "", column.width));
    return Array.from({ length: Math.max(...wrapped.map((cell) => cell.length)) }, (_, line) => {
      const parts = wrapped.map((cell, n) => pad(cell[line] ?? "", columns[n]?.width ?? 0));
      return parts.join(GAP).trimEnd();
    });
  });
  return lines.join("\n");
}

function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(/\s+/).filter(Boolean)) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && plain(longer).length <= width) {
      lines[lines.length - 1] = longer;
    } else {
      lines.push(word);
    }
  }
  return lines;
}

const plain = stripVTControlCharacters;
const pad = (text: string, width: number): string => text + " ".repeat(Math.max(0, width - plain(text).length));
