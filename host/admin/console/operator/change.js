// What every change to a policy carries: a note for its history, and the version that was seen.

import { send, url } from "../lib/api.js";
import { html } from "../lib/dom.js";
import { ask, button, field, input, toast } from "../lib/forms.js";

/** @import { View } from "../lib/view.js" */

const AUTHOR = "scef.author";

/** The fields of a note, and the query that records them. */
export function note() {
  const reason = input({ maxlength: 250 });
  const author = input({ maxlength: 250, value: localStorage.getItem(AUTHOR) ?? "" });
  return {
    fields: [field("Reason", reason), field("Author", author)],
    query() {
      localStorage.setItem(AUTHOR, author.value);
      const why = reason.value && url`&reason=${reason.value}`;
      return url`?author=${author.value || "console"}` + why;
    },
  };
}

/** @param {number} revision */
export function ifMatch(revision) {
  return { "If-Match": `"${revision}"` };
}

/**
 * A button for a change that has no body, and that the operator must confirm.
 * @param {View} view
 * @param {object} change
 * @param {string} change.label
 * @param {string} change.policy
 * @param {string} change.effect What it will do.
 * @param {[method: string, suffix: string]} change.route Under the policy's URL.
 * @param {number} change.revision
 * @param {string} change.next The page to show afterwards.
 * @param {string} [classes]
 */
export function confirmed(view, { label, policy, effect, route, revision, next }, classes) {
  const open = () => {
    const { fields, query } = note();
    ask(`${label} ${policy}?`, [html("p", {}, effect), fields], label, async () => {
      const path = url`/admin/v1/policies/${policy}` + route[1] + query();
      await send(route[0], path, undefined, ifMatch(revision));
      await view.go(next);
      toast("The change is in force.");
    });
  };
  return button(label, open, classes);
}
