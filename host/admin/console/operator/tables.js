// The operator's tables: their list, one table's rows, and uploads.

import { get, getAll, request, send, url } from "../lib/api.js";
import { box, html } from "../lib/dom.js";
import { count, number, time } from "../lib/format.js";
import { ask, button, field, form, input, parsed, select, toast } from "../lib/forms.js";
import {
  badge,
  card,
  code,
  disclosure,
  empty,
  facts,
  failure,
  heading,
  link,
  muted,
  notice,
  table,
} from "../lib/widgets.js";
import { ifMatch, note } from "./change.js";

/** @import { Page, View } from "../lib/view.js" */

/**
 * @typedef {object} Table
 * @property {string} name
 * @property {number} version
 * @property {number} rows
 * @property {number} bytes
 * @property {string} changed_at
 * @property {string | null} author
 * @property {string | null} reason
 * @property {string[]} needed_by
 * @property {boolean} damaged
 */

/** @typedef {{key: string, value: unknown}} Row */
/** @typedef {{name: string, rows: number, changed?: number, warnings: string[]}} Changed */

const PAGE_ROWS = 50;

/** How long the browser has to begin saving a file, before its copy is freed. */
const DOWNLOAD_MILLISECONDS = 60_000;

/** @param {Table} summary */
function users({ needed_by }) {
  const links = needed_by.map((name) => link(url`#/policies/${name}`, name));
  return links.length > 0 ? box("row", links) : muted("No policy");
}

/** @param {Table} summary */
function size({ damaged, rows }) {
  return damaged ? badge("Damaged: replace it", "bad") : number(rows);
}

/** @param {Changed} answer */
function outcome({ name, rows, changed, warnings }) {
  const change = changed === undefined ? "" : `Changed ${count(changed, "rows")}. `;
  return [
    notice("good", `${change}Table ${name} has ${count(rows, "rows")}.`),
    warnings.map((warning) => notice("warn", warning)),
  ];
}

/** The fields of an upload, and the request that sends it. */
function upload() {
  const file = input({ type: "file", accept: ".csv,.tsv,.txt,.json", required: true });
  const header = select([
    ["", "Work it out"],
    ["present", "Names the columns"],
    ["absent", "Is a row"],
  ]);
  const key = input({ placeholder: "The first" });
  const types = input({ placeholder: "quota:number, active:boolean" });
  const change = note();

  const mediaType = () => {
    if (file.files?.[0].name.toLowerCase().endsWith(".json")) return "application/json";
    const given = Object.entries({ header, key, types }).filter(([, control]) => control.value);
    const parameters = given.map(([name, control]) => url`; ${name}=${control.value}`);
    return `text/csv${parameters.join("")}`;
  };
  return {
    fields: [
      field("File", file, "CSV, or JSON with the member rows. One column is a list of keys."),
      disclosure("How to read CSV", [
        field("First line", header),
        field("Column of keys", key),
        field("Types", types, "Cells are text, unless they are a number, boolean or json."),
      ]),
      ...change.fields,
    ],
    /**
     * @param {string} method
     * @param {string} name
     * @param {Record<string, string>} [condition]
     * @returns {Promise<Changed>}
     */
    send: (method, name, condition) =>
      send(method, url`/admin/v1/tables/${name}` + change.query(), file.files?.[0], {
        "Content-Type": mediaType(),
        ...condition,
      }),
  };
}

/** @param {View} view */
function creationForm(view) {
  const name = input({ required: true, maxlength: 64 });
  const rows = upload();
  return form([field("Name", name), ...rows.fields], {
    async Create() {
      const wanted = name.value.trim();
      const answer = await rows.send("PUT", wanted, { "If-None-Match": "*" }).catch((error) => {
        if (error.status !== 412) throw error;
        throw new Error(`Table ${wanted} exists already. Open it to replace its rows.`);
      });
      await view.refresh();
      return outcome(answer);
    },
  });
}

/** @param {Table[]} tables */
function list(tables) {
  return table(
    tables,
    [
      ["Name", (row) => link(url`#/tables/${row.name}`, row.name), "breaking"],
      ["Rows", size, "number"],
      ["Changed", (row) => time(row.changed_at), "tight"],
      ["Needed by", users],
    ],
    empty("No tables", "Upload a block list, or customer records from your CRM."),
  );
}

/** @type {Page} */
export async function tablesPage(view) {
  const stored = await view.live(() => getAll("/admin/v1/tables"), list);
  return [
    heading("Tables", "Your own data, in which policies look keys up. Partners never see it."),
    box("split", card("Stored", stored), card("New table", creationForm(view))),
  ];
}

/**
 * @param {View} view
 * @param {Record<string, unknown>} rows
 * @param {string} query
 * @returns {Promise<Changed>}
 */
async function patch(view, rows, query) {
  const answer = await send("PATCH", url`/admin/v1/tables/${view.subject}` + query, { rows });
  await view.refresh();
  return answer;
}

/**
 * @param {View} view
 * @param {string} key
 */
function removal(view, key) {
  const open = () => {
    const { fields, query } = note();
    ask("Remove this row?", [box("breaking", code(key)), fields], "Remove", () =>
      patch(view, { [key]: null }, query()),
    );
  };
  return button("Remove", open, "small danger");
}

/** @param {View} view */
async function rowsCard(view) {
  const here = url`#/tables/${view.subject}`;
  const prefix = view.query.get("prefix") ?? "";
  const after = view.query.get("after") ?? "";
  const wanted = input({ value: prefix });
  const search = form(
    field("Key begins with", wanted),
    { Find: () => view.go(here + url`?prefix=${wanted.value}`) },
    "inline",
  );

  const load = async () => {
    const query = url`?limit=${PAGE_ROWS}&prefix=${prefix}&after=${after}`;
    const response = await request("GET", url`/admin/v1/tables/${view.subject}/rows` + query);
    /** @type {Row[]} */
    const rows = await response.json();
    return { rows, hasMore: response.headers.has("Link") };
  };
  const page = await view.live(load, ({ rows, hasMore }) => [
    table(
      rows,
      [
        ["Key", (row) => row.key, "breaking half"],
        ["Value", (row) => code(JSON.stringify(row.value)), "breaking half"],
        ["", (row) => removal(view, row.key), "number"],
      ],
      empty("No rows", prefix ? "No key begins in that way." : "Add a row, or upload a file."),
    ),
    hasMore && link(here + url`?prefix=${prefix}&after=${rows[rows.length - 1].key}`, "More rows"),
  ]);
  return card("Rows", [search, page]);
}

/** @param {View} view */
function rowForm(view) {
  const key = input({ required: true });
  const value = input({ required: true, value: "true" });
  const { query } = note();
  return form([field("Key", key), field("Value", value, 'JSON, such as true, 5 or "gold".')], {
    Save: async () => outcome(await patch(view, { [key.value]: parsed(value) }, query())),
  });
}

/** @param {View} view */
function uploadForm(view) {
  const rows = upload();
  const replaces = select([
    ["", "Add and alter rows"],
    ["all", "Replace all rows"],
  ]);
  return form([field("The file is to", replaces), ...rows.fields], {
    async Upload() {
      const answer = await rows.send(replaces.value ? "PUT" : "PATCH", view.subject);
      await view.refresh();
      return outcome(answer);
    },
  });
}

/** @param {string} name */
async function download(name) {
  const response = await request("GET", url`/admin/v1/tables/${name}/export`);
  const href = URL.createObjectURL(await response.blob());
  html("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MILLISECONDS);
}

/** @param {View} view */
async function askToDelete(view) {
  const path = url`/admin/v1/tables/${view.subject}`;
  /** @type {Table} */
  const { name, rows, version } = await get(path);
  const { fields, query } = note();
  const effect = html("p", {}, `It has ${count(rows, "rows")}, and cannot be brought back.`);
  ask(`Delete ${name}?`, [effect, fields], "Delete", async () => {
    await send("DELETE", path + query(), undefined, ifMatch(version));
    await view.go("#/tables");
    toast("The table is deleted.");
  });
}

/** @param {Table} summary */
function about(summary) {
  return facts([
    ["Rows", size(summary)],
    ["Size", `${number(summary.bytes / 1024)} KiB`],
    ["Version", summary.version],
    ["Changed", time(summary.changed_at)],
    ["By", [summary.author, summary.reason].filter(Boolean).join(": ") || "–"],
    ["Needed by", users(summary)],
  ]);
}

/** @type {Page} */
export async function tablePage(view) {
  const name = view.subject;
  const summary = await view.live(() => get(url`/admin/v1/tables/${name}`), about);
  // A damaged table has no rows to show, and can still be replaced.
  const rows = await rowsCard(view).catch((error) => card("Rows", failure(error)));
  return [
    heading(
      name,
      "A change is in force on every host as soon as it is saved.",
      button("Export CSV", () => download(name)),
      button("Delete", () => askToDelete(view), "danger"),
    ),
    box(
      "split",
      rows,
      box(
        "stack",
        card("About", summary),
        card("Add or alter a row", rowForm(view)),
        card("Upload a file", uploadForm(view)),
      ),
    ),
  ];
}
