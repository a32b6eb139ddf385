// The lists of a `rules` policy, as rows that can be edited, moved and removed.

import { box, fill, html } from "../lib/dom.js";
import { button, field, input, parsed } from "../lib/forms.js";
import { code, muted, notice } from "../lib/widgets.js";

/** @typedef {Record<string, unknown>} Rule */

/**
 * @typedef {object} Kind
 * @property {string} key In the settings.
 * @property {string} title
 * @property {string} [text] The rule's one other key, if that is text. Otherwise the rest is JSON.
 * @property {string} label For the rest of the rule.
 * @property {Rule} fresh What a rule says when it is added.
 */

/** @type {Kind[]} */
export const KINDS = [
  { key: "deny", title: "Denials", text: "reason", label: "The partner is told", fresh: {} },
  {
    key: "limits",
    title: "Limits",
    label: "Limit",
    fresh: {
      name: "bundle",
      kind: "quota",
      direction: "downlink",
      per: "device",
      bytes: 100000,
      period: "month",
    },
  },
  { key: "tags", title: "Tags", text: "tag", label: "Tag", fresh: {} },
  { key: "delivery", title: "Delivery", label: "Handling", fresh: { then: "wait", for: "1h" } },
  { key: "nidd_duration", title: "NIDD Duration", text: "max", label: "At most", fresh: {} },
  { key: "cp_parameters", title: "CP parameters", label: "Parameters", fresh: { keep: [] } },
  { key: "priority", title: "Priority", label: "Rank", fresh: { rank: 1 } },
];

/**
 * The host reads keys in any letter case.
 * @param {object} members
 * @returns {Record<string, any>}
 */
export function lowerKeys(members) {
  const entries = Object.entries(members).map(([key, value]) => [key.toLowerCase(), value]);
  return Object.fromEntries(entries);
}

/** @param {string} text */
function area(text) {
  return html("textarea", { rows: 1, spellcheck: "false", autocapitalize: "off" }, text);
}

/**
 * The line of `source` that a message points into, with a mark on the place.
 * @param {string} source
 * @param {string} message
 */
function marked(source, message) {
  const place = message.match(/^(?:line (\d+), )?column (\d+):/);
  if (!place) return null;
  const line = [...(source.split("\n")[Number(place[1] ?? 1) - 1] ?? "")];
  const column = Number(place[2]) - 1;
  const rest = line.slice(column).join("");
  const word = rest.match(/^(?:\w+|'[^']*'|"[^"]*"|.)/u)?.[0] ?? "";
  const before = line.slice(0, column).join("");
  return html("pre", {}, before, html("mark", {}, word || " "), rest.slice(word.length));
}

/** One rule's controls. */
class Row {
  /**
   * @param {Kind} kind
   * @param {Rule} rule
   */
  constructor(kind, rule) {
    const { when, ...rest } = lowerKeys(rule);
    this.kind = kind;
    this.when = area(when ?? "");
    this.when.placeholder = kind.key === "deny" ? "action == 'downlink' && roaming" : "Always";
    this.rest = kind.text
      ? input({ value: rest[kind.text] ?? "" })
      : area(JSON.stringify(rest, null, 1).replace(/\n */g, " "));
    this.fields = box("split", field("When", this.when), field(kind.label, this.rest));
    this.trouble = box("outcome");
  }

  /** @returns {Rule} */
  read() {
    const when = this.when.value.trim() ? { when: this.when.value } : {};
    if (this.rest instanceof HTMLTextAreaElement) return { ...when, ...parsed(this.rest) };
    return this.rest.value ? { ...when, [this.kind.text ?? ""]: this.rest.value } : when;
  }

  /**
   * @param {string} key Where the mistake is in the rule, such as `when` or `then.bytes`.
   * @param {string} message
   */
  complain(key, message) {
    const control = key === "when" ? this.when : this.rest;
    /** @type {any} */
    let source = this.read();
    for (const part of key.split(".")) source = source?.[part];
    const excerpt = typeof source === "string" && marked(source, message);
    fill(this.trouble, notice("bad", key && [code(key), " "], message, excerpt));
    control.ariaInvalid = "true";
    control.focus();
  }

  clear() {
    fill(this.trouble);
    this.when.ariaInvalid = null;
    this.rest.ariaInvalid = null;
  }
}

/** One list of the settings. It is out of sight while it is empty. */
export class RuleList {
  element = box("stack outcome");

  /**
   * @param {Kind} kind
   * @param {Rule[]} rules
   */
  constructor(kind, rules) {
    this.kind = kind;
    this.rows = rules.map((rule) => new Row(kind, rule));
    this.#draw();
  }

  add() {
    const row = new Row(this.kind, this.kind.fresh);
    this.rows.push(row);
    this.#draw();
    row.when.focus();
  }

  #draw() {
    const rows = this.rows.map((row, index) => this.#framed(row, index));
    fill(this.element, rows.length > 0 && html("h3", {}, this.kind.title), rows);
  }

  /**
   * @param {Row} row
   * @param {number} index
   */
  #framed(row, index) {
    const path = `${this.kind.key}[${index}]`;
    const remove = () => {
      this.rows.splice(index, 1);
      this.#draw();
    };
    const raise = () => {
      this.rows.splice(index - 1, 0, ...this.rows.splice(index, 1));
      this.#draw();
      row.when.focus();
    };
    const actions = box(
      "row",
      index > 0 && button("Move up", raise, "small"),
      button("Remove", remove, "small danger"),
    );
    const attributes = { class: "rule", role: "group", "aria-label": path };
    return html("div", attributes, box("row apart", muted(path), actions), row.fields, row.trouble);
  }
}
