// A draft SLA or a candidate policy, for the sandbox alone.

import { get, send } from "../lib/api.js";
import { box, html } from "../lib/dom.js";
import { button, editor, field, form, parsed, toast } from "../lib/forms.js";
import { terms } from "../lib/sla.js";
import { badge, card, empty, heading, link, notice } from "../lib/widgets.js";

/** @import { Sla } from "../lib/types.js" */
/** @import { Page } from "../lib/view.js" */
/** @import { Sandbox } from "./types.js" */

/**
 * A warning for when the sandbox would not answer as production does.
 * @param {Sandbox} sandbox
 */
export function trialNotice({ draft, trying_candidate: trying }) {
  const trials = [draft && "a draft SLA", trying && "a candidate policy"].filter(Boolean);
  const text = `The sandbox is using ${trials.join(" and ")}. `;
  return trials.length > 0 && notice("warn", text, link("#/rules", "Change that"));
}

/** @type {Page} */
export async function rulesPage(view) {
  /** @type {Sandbox} */
  const { sla, draft, candidate, trying_candidate: trying } = await get("/sandbox/v1");
  /** @param {{sla?: Sla | null, candidate?: boolean}} change */
  const save = async (change) => {
    await send("PUT", "/sandbox/v1/rules", { sla: draft, candidate: trying, ...change });
    await view.reload();
    toast("The sandbox's rules have changed.");
  };

  const text = editor(draft ?? sla);
  const drafting = form(field("Draft SLA", text), {
    "Try this draft": () => save({ sla: parsed(text) }),
  });
  const discard = button("Discard the draft", () => save({ sla: null }), "small");
  const offer = candidate && [
    html("p", {}, `You may try revision ${candidate.revision} of the policy ${candidate.policy}.`),
    box(
      "row",
      button(trying ? "Stop trying it" : "Try the candidate", () => save({ candidate: !trying })),
    ),
  ];
  const none = empty(
    "None is open to you",
    "The operator can let you try a rule before it is in force.",
  );
  return [
    heading("Draft rules", "Try other terms in the sandbox. Production does not change."),
    box(
      "halves",
      card("Your draft", drafting, draft && [badge("In use", "warn"), discard]),
      box(
        "stack",
        card("Candidate policy", offer ?? none, trying && badge("In use", "warn")),
        card("Your SLA in production", terms(sla)),
      ),
    ),
  ];
}
