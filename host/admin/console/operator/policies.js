// The chain, and one policy with its history.

import { absent, get, getAll, url } from "../lib/api.js";
import { box } from "../lib/dom.js";
import { capital, digest, plain, time } from "../lib/format.js";
import { chips } from "../lib/sla.js";
import {
  badge,
  card,
  code,
  empty,
  facts,
  heading,
  json,
  link,
  notice,
  table,
} from "../lib/widgets.js";
import { confirmed } from "./change.js";
import { hasRules } from "./rules.js";
import { warnings } from "./warnings.js";

/** @import { Page, View } from "../lib/view.js" */
/** @import { Tone } from "../lib/widgets.js" */
/** @import { Deed, Revision, Rollout } from "./types.js" */

/** @type {Record<string, Tone>} */
const TONES = { set: "good", promote: "good", shadow: "info", canary: "info", rollback: "warn" };
const CHANGES_SHOWN = 10;

/** @param {Revision} revision */
export function definition(revision) {
  return [
    facts([
      ["Module", code(digest(revision.module))],
      ["Made", time(revision.created_at)],
      ["Partners", revision.partners ? chips(revision.partners) : "All"],
      ["On error", capital(revision.on_error)],
      ["Instances", revision.reuse ? "Reused for a partner" : "New for each request"],
      ["Limits", plain(revision.limits)],
      ["Settings", json(revision.settings)],
    ]),
  ];
}

/**
 * @param {string} policy
 * @returns {Promise<(Deed & {policy: string})[]>} Newest first.
 */
async function historyOf(policy) {
  /** @type {Deed[]} */
  const deeds = await getAll(url`/admin/v1/policies/${policy}/history`);
  return deeds.map((it) => ({ ...it, policy })).reverse();
}

/** @param {(Deed & {policy: string})[]} deeds */
function changes(deeds) {
  return table(deeds, [
    ["Time", (it) => time(it.at), "tight"],
    ["Policy", (it) => it.policy],
    ["Change", (it) => badge(capital(it.action), TONES[it.action])],
    ["Revision", (it) => it.revision, "number"],
    ["Author", (it) => it.author ?? "–"],
    ["Reason", (it) => it.reason ?? "–"],
  ]);
}

/** @param {Rollout} rollout */
function underway({ candidate, stage }) {
  const text = `Revision ${candidate.revision} of ${candidate.name} is running as a ${stage}. `;
  return notice("info", text, link("#/rollout", "See the rollout"));
}

/** @type {Page} */
export async function chainPage() {
  /** @type {[Revision[], Rollout[]]} */
  const [chain, rollouts] = await Promise.all([
    getAll("/admin/v1/policies"),
    get("/admin/v1/rollouts"),
  ]);
  const deeds = (await Promise.all(chain.map((it) => historyOf(it.name)))).flat();
  deeds.sort((a, b) => Date.parse(b.at) - Date.parse(a.at));
  const list = table(
    chain,
    [
      ["Order", (it) => chain.indexOf(it) + 1],
      ["Policy", (it) => link(url`#/policies/${it.name}`, it.name), "tight"],
      ["Revision", (it) => it.revision, "number"],
      ["Module", (it) => code(digest(it.module))],
      ["Decides", (it) => chips(it.interfaces)],
      ["Partners", (it) => (it.partners ? chips(it.partners) : "All")],
      ["On error", (it) => capital(it.on_error)],
    ],
    empty("The chain is empty", "Every request is denied until a policy authorizes it."),
  );
  const add = link("#/change", "Add a policy", "button primary");
  return [
    heading("Policies", "Each request is put to these, in order.", add),
    rollouts.map(underway),
    card("Chain", list),
    deeds.length > 0 && card("Latest changes", changes(deeds.slice(0, CHANGES_SHOWN))),
  ];
}

/**
 * @param {View} view
 * @param {Revision} present
 */
function undoing(view, { name: policy, revision, previous }) {
  const subject = { policy, revision, next: url`#/policies/${policy}` };
  const back = `Revision ${previous} takes the place of revision ${revision} at once.`;
  const gone = "It leaves the chain at once. Its history stays.";
  return [
    confirmed(view, { ...subject, label: "Remove", effect: gone, route: ["DELETE", ""] }, "danger"),
    previous !== null &&
      confirmed(view, {
        ...subject,
        label: "Roll back",
        effect: back,
        route: ["POST", "/rollback"],
      }),
  ];
}

/** @type {Page} */
export async function policyPage(view) {
  const name = view.subject;
  const path = url`/admin/v1/policies/${name}`;
  /** @type {[Revision | null, Revision[], Rollout[]]} */
  const [present, revisions, rollouts] = await Promise.all([
    get(path).catch(absent),
    get(`${path}/revisions`),
    get("/admin/v1/rollouts"),
  ]);
  const rollout = rollouts.find((it) => it.candidate.name === name);
  const list = table(revisions.reverse(), [
    [
      "Revision",
      (it) => [it.revision, " ", it.revision === present?.revision && badge("In force", "good")],
    ],
    ["Made", (it) => time(it.created_at), "tight"],
    ["Module", (it) => code(digest(it.module))],
    ["", (it) => link(url`#/change?policy=${name}&from=${it.revision}`, "Start from it"), "number"],
  ]);
  return [
    heading(
      name,
      present ? `Revision ${present.revision} is in force.` : "It is not in the chain.",
      [
        present && !rollout && undoing(view, present),
        present && hasRules(present) && link(url`#/rules/${name}`, "Edit rules", "button"),
        link(url`#/change?policy=${name}`, "Change", "button primary"),
      ],
    ),
    rollout && underway(rollout),
    warnings(present),
    box("halves", present && card("In force", definition(present)), card("Revisions", list)),
    card("History", changes(await historyOf(name))),
  ];
}
