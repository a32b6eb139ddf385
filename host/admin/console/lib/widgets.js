// The pieces that pages are made of.

import { Problem } from "./api.js";
import { box, html } from "./dom.js";

/** @import { Content } from "./dom.js" */
/** @typedef {"good" | "warn" | "bad" | "info" | "plain"} Tone */

/**
 * @param {string} title
 * @param {Content} summary
 * @param {Content[]} actions
 */
export function heading(title, summary, ...actions) {
  const text = box("", html("h1", { tabindex: -1 }, title), html("p", { class: "muted" }, summary));
  return html("header", { class: "heading" }, text, box("row", ...actions));
}

/**
 * @param {string} title
 * @param {Content} content
 * @param {Content[]} beside What goes opposite the title.
 */
export function card(title, content, ...beside) {
  const header = html("header", {}, html("h2", {}, title), box("row", ...beside));
  return html("section", { class: "card", "aria-label": title }, header, box("stack", content));
}

/**
 * @param {Content} text
 * @param {Tone} tone
 */
export function badge(text, tone = "plain") {
  return html("span", { class: `badge ${tone}` }, text);
}

/** @param {Content} text */
export function code(text) {
  return html("code", {}, text);
}

/** @param {Content} text */
export function muted(text) {
  return html("span", { class: "muted" }, text);
}

/**
 * @param {string} href
 * @param {Content} text
 * @param {string} [classes]
 */
export function link(href, text, classes) {
  return html("a", { href, class: classes }, text);
}

/**
 * @param {string} title
 * @param {Content} advice
 */
export function empty(title, advice) {
  return box("empty", html("strong", {}, title), html("p", {}, advice));
}

/**
 * @param {Tone} tone
 * @param {Content[]} content
 */
export function notice(tone, ...content) {
  const role = tone === "bad" ? "alert" : "status";
  return html("div", { class: `notice ${tone}`, role }, ...content);
}

/** @param {unknown} error */
export function failure(error) {
  const status = error instanceof Problem && html("strong", {}, `${error.status} ${error.code} `);
  return notice("bad", status, error instanceof Error ? error.message : String(error));
}

/** @param {[label: string, value: Content, note?: Content][]} figures */
export function stats(figures) {
  const tiles = figures.map(([label, value, note]) =>
    box("stat", muted(label), html("strong", {}, value), html("small", {}, note)),
  );
  return box("stats", tiles);
}

/** @param {[string, Content][]} pairs */
export function facts(pairs) {
  const rows = pairs.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);
  return html("dl", {}, rows);
}

/**
 * @template Row
 * @param {Row[]} rows
 * @param {[title: string, cell: (row: Row) => Content, classes?: string][]} columns
 * @param {Content} [otherwise] Shown when there are no rows.
 */
export function table(rows, columns, otherwise) {
  if (rows.length === 0) return box("", otherwise);
  const titles = columns.map(([title, , kind]) => html("th", { scope: "col", class: kind }, title));
  const lines = rows.map((row) =>
    html("tr", {}, ...columns.map(([, cell, kind]) => html("td", { class: kind }, cell(row)))),
  );
  const head = html("thead", {}, html("tr", {}, titles));
  return box("scroll", html("table", {}, head, html("tbody", {}, lines)));
}

/** @param {unknown} value */
export function json(value) {
  return html("pre", {}, JSON.stringify(value, null, 2));
}

/**
 * @param {string} summary
 * @param {Content} content
 * @param {string | number} key Tells it from its neighbours when the page is redrawn.
 */
export function disclosure(summary, content, key = summary) {
  return html("details", { "data-key": key }, html("summary", {}, summary), box("stack", content));
}
