// The editor of a `rules` policy, which leads on to a replay, a shadow or a canary.

import { Problem, get, getAll, send, url } from "../lib/api.js";
import { box, html } from "../lib/dom.js";
import { button, field, form, input, select, toast } from "../lib/forms.js";
import { card, code, facts, heading, link, muted, notice } from "../lib/widgets.js";
import { ifMatch, note } from "./change.js";
import { replay } from "./replay.js";
import { FACTS, FUNCTIONS } from "./rule-facts.js";
import { KINDS, RuleList, lowerKeys } from "./rule-lists.js";
import { warnings } from "./warnings.js";

/** @import { Content } from "../lib/dom.js" */
/** @import { Page, View } from "../lib/view.js" */
/** @import { Revision, Rollout } from "./types.js" */

/** How the host words a mistake in a rule: its list, its index, its key and what is wrong. */
const MISTAKE = /settings\.(\w+)\[(\d+)\]\.?(\S*): (.*?)(?: \(according to policy .*)?$/s;

/** @param {Revision} policy One that is in force. */
export function hasRules(policy) {
  return policy.features?.includes("cel-rules") ?? false;
}

/**
 * Wraps an action, so that a mistake in a rule is shown at that rule.
 * @param {RuleList[]} lists
 * @param {() => Promise<Content | void>} action
 */
function placingMistakes(lists, action) {
  return async () => {
    for (const row of lists.flatMap((list) => list.rows)) row.clear();
    try {
      return await action();
    } catch (error) {
      const found = error instanceof Problem ? error.message.match(MISTAKE) : null;
      const row = found && lists.find((list) => list.kind.key === found[1])?.rows[Number(found[2])];
      if (!found || !row) throw error;
      row.complain(found[3], found[4]);
      return muted(`Nothing has changed, since ${found[1]}[${found[2]}] has a mistake.`);
    }
  };
}

/** @param {RuleList[]} lists */
function adder(lists) {
  const kind = select(KINDS.map(({ key, title }) => [key, title]));
  kind.ariaLabel = "Kind of rule";
  const add = () => lists.find((list) => list.kind.key === kind.value)?.add();
  return box("row", kind, button("Add a rule", add));
}

/**
 * @param {View} view
 * @param {string} name
 * @param {Revision | undefined} present
 */
function editor(view, name, present) {
  const settings = lowerKeys(present?.settings ?? {});
  const lists = KINDS.map((kind) => new RuleList(kind, settings[kind.key] ?? []));
  if (!present) lists[0].add();
  const zone = input({ value: settings.time_zone ?? "", placeholder: "UTC" });

  const candidate = () => {
    /** @type {Record<string, unknown>} */
    const edited = { ...settings, time_zone: zone.value.trim() || undefined };
    for (const { kind, rows } of lists) {
      edited[kind.key] = rows.length > 0 ? rows.map((row) => row.read()) : undefined;
    }
    const { module = "rules", partners, on_error, reuse, limits } = present ?? {};
    return { module, partners, on_error, reuse, limits, settings: edited };
  };

  const { fields, query } = note();
  const path = url`/admin/v1/policies/${name}`;
  const fresh = { "If-None-Match": "*" };
  const shadow = async () => {
    await send("PUT", `${path}/rollout${query()}`, { candidate: candidate() }, fresh);
    await view.go("#/rollout");
  };
  const putInForce = async () => {
    await send("PUT", path + query(), candidate(), present ? ifMatch(present.revision) : fresh);
    await view.reload();
    toast("The change is in force.");
  };

  const controls = [
    ...lists.map((list) => list.element),
    adder(lists),
    box("halves", field("Time zone", zone, "For date, time, hour and weekday.")),
    box("halves", fields),
  ];
  return form(controls, {
    Replay: placingMistakes(lists, () => replay({ policy: name, candidate: candidate() })),
    "Start a shadow": placingMistakes(lists, shadow),
    "Put in force": placingMistakes(lists, putInForce),
  });
}

/** @param {[string, string][]} entries */
function reference(entries) {
  return box("reference", facts(entries));
}

/** @type {Page} */
export async function rulesPage(view) {
  /** @type {[Revision[], Rollout[]]} */
  const [chain, rollouts] = await Promise.all([
    getAll("/admin/v1/policies"),
    get("/admin/v1/rollouts"),
  ]);
  const editable = chain.filter(hasRules).map((policy) => policy.name);
  const name = view.subject || editable[0] || "rules";
  const present = chain.find((policy) => policy.name === name);
  const others = editable
    .filter((other) => other !== name)
    .map((other) => link(url`#/rules/${other}`, `Edit ${other}`, "button"));
  const summary = "Replay a change on past traffic, or shadow it and go on to a canary.";
  if (present && !hasRules(present)) {
    const advice = link("#/change", "Add one that does under another name.");
    const text = `The policy ${name} does not run the module rules. `;
    return [heading("Rules", summary, others), notice("warn", text, advice)];
  }

  const history = present && link(url`#/policies/${name}`, "History", "button");
  const candidate = rollouts.find((rollout) => rollout.candidate.name === name);
  const waiting = `A candidate for ${name} is running. These are the rules in force. `;
  const unknown = html("p", {}, muted("A fact that is not known is "), code("''"), muted("."));
  return [
    heading("Rules", summary, others, history),
    candidate && notice("info", waiting, link("#/rollout", "See the rollout")),
    present && warnings(await get(url`/admin/v1/policies/${name}`)),
    card(
      present ? `Policy ${name}, from revision ${present.revision}` : `A new policy, ${name}`,
      editor(view, name, present),
    ),
    box(
      "split",
      card("Facts", box("stack", reference(FACTS), unknown)),
      card("Functions", reference(FUNCTIONS)),
    ),
  ];
}
