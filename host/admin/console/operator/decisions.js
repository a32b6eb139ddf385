// The decision log: its search, and the explanation of one request.

import { get, getAll, url } from "../lib/api.js";
import { box } from "../lib/dom.js";
import { capital, count, number, plain, tagged, time, untag } from "../lib/format.js";
import { checkbox, field, form, input, select } from "../lib/forms.js";
import { terms } from "../lib/sla.js";
import {
  badge,
  card,
  code,
  empty,
  facts,
  heading,
  link,
  muted,
  notice,
  table,
} from "../lib/widgets.js";

/** @import { Sla } from "../lib/types.js" */
/** @import { Page, View } from "../lib/view.js" */
/** @import { Decision, Lookup, Partner } from "./types.js" */

/** @param {Decision} decision */
function outcome({ reason, canary }) {
  return [
    reason ? badge("Refused", "bad") : badge("Passed", "good"),
    canary && badge("Canary", "info"),
  ];
}

/**
 * @param {View} view
 * @param {Partner[]} partners
 */
function searchForm(view, partners) {
  const partner = select([["", "All"], ...partners.map((it) => it.id)], view.query.get("partner"));
  const limit = select(["50", "200", "1000"], view.query.get("limit"));
  const refused = input({ checked: view.query.has("refused") });
  const id = input({ placeholder: "An error's instance" });
  const fields = [field("Request id", id), field("Partner", partner), field("At most", limit)];
  const search = () => {
    if (id.value.trim()) return view.go(url`#/decisions/${id.value.trim()}`);
    const query = new URLSearchParams({ limit: limit.value });
    if (partner.value) query.set("partner", partner.value);
    if (refused.checked) query.set("refused", "true");
    return view.go(`#/decisions?${query}`);
  };
  return form([fields, checkbox("Only refusals", refused)], { Search: search }, "inline card");
}

/** @type {Page} */
export async function decisionsPage(view) {
  /** @type {[Partner[], {decisions: Decision[], dropped: number, next: string | null}]} */
  const [partners, { decisions, dropped, next }] = await Promise.all([
    getAll("/admin/v1/partners"),
    get(`/admin/v1/decisions?${view.query}`),
  ]);
  const list = table(
    decisions.reverse(),
    [
      ["Time", (it) => link(url`#/decisions/${it.id}`, time(it.at)), "tight"],
      ["Partner", (it) => it.partner],
      ["Question", (it) => untag(it.question)[0], "tight"],
      ["Device", (it) => untag(it.question)[1]?.device ?? "–", "tight"],
      ["Outcome", outcome, "tight"],
      ["Answer", (it) => it.reason ?? muted(untag(it.answer)[0])],
    ],
    empty("No decisions match", "Widen the search. The oldest decisions are rotated away."),
  );
  const older = new URLSearchParams(view.query);
  if (next) older.set("after", next);
  return [
    heading("Decisions", "Each question that was put to the chain, and its answer, newest first."),
    searchForm(view, partners),
    dropped > 0 && notice("warn", `The log has dropped ${count(dropped, "decisions")}.`),
    card(count(decisions.length, "decisions"), list),
    next !== null && link(`#/decisions?${older}`, "Older decisions"),
  ];
}

/** @param {Lookup} lookup */
function found({ value, no_such_table }) {
  if (no_such_table) return badge("No such table", "bad");
  return value === null ? muted("No such row") : code(JSON.stringify(value));
}

/**
 * @param {Decision} decision
 * @param {number} index
 */
function explanation(decision, index) {
  const [question, detail] = untag(decision.question);
  const calls = table(decision.calls, [
    ["Policy", (it) => link(url`#/policies/${it.policy}`, it.policy)],
    ["Revision", (it) => it.revision, "number"],
    ["Fuel", (it) => number(it.fuel), "number"],
    [
      "Log",
      (it) => [it.fault && notice("bad", it.fault), it.log?.map((line) => box("", line)) ?? "–"],
    ],
  ]);
  const lookups = table(
    decision.calls.flatMap((call) => call.lookups ?? []),
    [
      ["Looked in", (row) => link(url`#/tables/${row.table}`, row.table), "breaking"],
      ["For", (row) => row.key, "breaking"],
      ["Found", found, "breaking"],
    ],
  );
  const exchange = facts([
    ["Asked", plain(detail)],
    ["Answer", tagged(decision.answer)],
  ]);
  const content = [exchange, calls, decision.calls.some((call) => call.lookups) && lookups];
  return card(`${index + 1}. ${capital(question)}`, content, outcome(decision));
}

/** @type {Page} */
export async function decisionPage(view) {
  /** @type {{decisions: Decision[], slas: Record<string, Sla>}} */
  const { decisions, slas } = await get(url`/admin/v1/decisions/${view.subject}`);
  const [{ id, partner, at }] = decisions;
  const reason = decisions.find((it) => it.reason)?.reason;
  const about = facts([
    ["Id", code(id)],
    ["Time", time(at)],
    ["Partner", link(url`#/partners/${partner}`, partner)],
    ["IMSI", decisions.find((it) => it.subscriber)?.subscriber ?? "–"],
  ]);
  const agreements = Object.values(slas).map((it) => card("The SLA at the time", terms(it)));
  return [
    heading("Explanation", "What the chain was asked for one request."),
    reason ? notice("bad", `Refused: ${reason}`) : notice("good", "No policy or meter refused it."),
    box(
      "split",
      box("stack", decisions.map(explanation)),
      box("stack", card("Request", about), agreements),
    ),
  ];
}
