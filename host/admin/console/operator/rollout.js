// The shadow or canary that is running.

import { get, send, url } from "../lib/api.js";
import { box, html } from "../lib/dom.js";
import { capital, number } from "../lib/format.js";
import { field, form, input, names, toast } from "../lib/forms.js";
import { badge, card, empty, heading, link, muted, notice, stats } from "../lib/widgets.js";
import { confirmed, ifMatch, note } from "./change.js";
import { definition } from "./policies.js";
import { disagreements, replay } from "./replay.js";
import { warnings } from "./warnings.js";

/** @import { Page, View } from "../lib/view.js" */
/** @import { Rollout } from "./types.js" */

/** @returns {Promise<Rollout[]>} */
const load = () => get("/admin/v1/rollouts");

/** @param {Rollout} rollout */
function progress({ tally }) {
  /** @param {number} part */
  const share = (part) => `${number((100 * part) / (tally.decisions || 1))}% of decisions`;
  const missed = tally.dropped > 0 && `${number(tally.dropped)} more were not compared`;
  return [
    stats([
      ["Decisions", number(tally.decisions), missed || "All compared"],
      ["Disagreements", number(tally.disagreements), share(tally.disagreements)],
      ["Added refusals", number(tally.added_denials), share(tally.added_denials)],
      ["Faults", number(tally.faults), share(tally.faults)],
    ]),
    card("Latest disagreements", disagreements(tally.samples.slice(-5).reverse())),
  ];
}

/**
 * @param {View} view
 * @param {Rollout} rollout
 */
function stageForm(view, { candidate, canary, open_to: openTo }) {
  /** @param {number} value */
  const percentage = (value) =>
    input({ type: "number", min: 0, max: 100, step: "any", required: true, value });
  const percent = percentage(canary?.percent ?? 5);
  const faults = percentage(canary?.max_fault_percent ?? 1);
  const denials = percentage(canary?.max_denial_percent ?? 5);
  const partners = input({ value: canary?.partners.join(", "), placeholder: "None" });
  const sandboxes = input({ value: openTo.join(", "), placeholder: "None" });
  const { fields, query } = note();

  /** @param {object | null} plan The canary's, or none for a shadow. */
  const save = async (plan) => {
    const path = url`/admin/v1/policies/${candidate.name}/rollout` + query();
    await send(
      "PUT",
      path,
      { canary: plan, open_to: names(sandboxes) },
      ifMatch(candidate.revision),
    );
    await view.reload();
    toast(`The candidate runs as a ${plan ? "canary" : "shadow"}.`);
  };
  const asShadow = { "Run as shadow": () => save(null) };
  const asCanary = {
    "Run as canary": () =>
      save({
        ...canary,
        percent: percent.valueAsNumber,
        partners: names(partners),
        max_fault_percent: faults.valueAsNumber,
        max_denial_percent: denials.valueAsNumber,
      }),
  };
  return form(
    [
      field("Open to the sandboxes of", sandboxes, "Partners that may try the candidate."),
      box("halves", [
        field("Canary: % of devices", percent),
        field("Canary: whole partners", partners),
        field("Withdraw past % of faults", faults),
        field("Withdraw past % of added refusals", denials),
        fields,
      ]),
    ],
    // Enter keeps the present stage.
    canary ? { ...asCanary, ...asShadow } : { ...asShadow, ...asCanary },
  );
}

/** @type {Page} */
export async function rolloutPage(view) {
  const [rollout] = await load();
  if (!rollout) {
    const advice = ["Start a shadow from a ", link("#/change", "new revision"), "."];
    return [
      heading("Rollout", "A candidate runs beside the chain before it is in force for everybody."),
      card("Candidate", empty("No rollout is running", advice)),
    ];
  }
  const { name: policy, revision } = rollout.candidate;
  const next = url`#/policies/${policy}`;
  const subject = { policy, revision, next };
  const promotion = `Revision ${revision} goes into force for all of its partners at once.`;
  const withdrawal = "The candidate stops, and the chain stays as it is.";
  const summary =
    rollout.stage === "canary"
      ? "Its answers count for the canary's devices and partners."
      : "It is put each live question, and its answers go to nobody.";

  const status = await view.live(load, ([now]) =>
    now?.candidate.name === policy && now.candidate.revision === revision
      ? progress(now)
      : notice("warn", "This rollout has ended. ", link(next, "The history says why.")),
  );
  const past = html("p", {}, muted("Put the logged decisions to the candidate, with meters."));
  return [
    heading(
      `Rollout of ${policy}`,
      [badge(capital(rollout.stage), "info"), " ", summary],
      [
        confirmed(
          view,
          { ...subject, label: "Withdraw", effect: withdrawal, route: ["DELETE", "/rollout"] },
          "danger",
        ),
        confirmed(
          view,
          { ...subject, label: "Promote", effect: promotion, route: ["POST", "/promote"] },
          "primary",
        ),
      ],
    ),
    warnings(rollout),
    status,
    card("Past traffic", form(past, { Replay: () => replay({ policy }) })),
    box(
      "halves",
      card(`Candidate: revision ${revision}`, definition(rollout.candidate)),
      card("Stage", stageForm(view, rollout)),
    ),
  ];
}
