// What has happened in the sandbox, and why.

import { get } from "../lib/api.js";
import { meters } from "../lib/devices.js";
import { box, html } from "../lib/dom.js";
import { capital, tagged, time } from "../lib/format.js";
import { badge, card, disclosure, empty, heading, json, link, table } from "../lib/widgets.js";

/** @import { Page } from "../lib/view.js" */
/** @import { Tone } from "../lib/widgets.js" */
/** @import { Happening } from "./types.js" */

/**
 * @param {Happening} event
 * @returns {Tone}
 */
function toneOf({ kind, status, cause }) {
  if (cause || (status ?? 0) >= 400) return "bad";
  return kind === "request" ? "good" : kind === "notification" ? "info" : "plain";
}

/** @param {Happening} event */
function explanation({ at, body, decisions = [], meters: usage = [] }) {
  return [
    usage.length > 0 && meters(usage, at),
    decisions.length > 0 &&
      table(decisions, [
        ["Question", (it) => tagged(it.question), "tight"],
        ["Policies asked", (it) => it.policies.join(", ") || "–"],
        ["Answer", (it) => it.reason ?? tagged(it.answer)],
      ]),
    body && json(body),
  ].filter(Boolean);
}

/** @param {Happening} event */
function entry(event) {
  const [tone, more] = [toneOf(event), explanation(event)];
  const callback = event.callback && `Callback ${event.callback}`;
  const summary = event.summary.replaceAll(/\/([0-9a-f]{6})[0-9a-f]{26}\b/g, "/$1…");
  const outcome = [event.status, event.cause].filter(Boolean).join(" ");
  return html("li", { class: tone }, [
    box(
      "row",
      html("strong", { title: event.summary }, summary),
      outcome !== "" && badge(outcome, tone),
    ),
    event.detail && html("p", {}, event.detail),
    html("small", {}, [time(event.at), capital(event.kind), callback].filter(Boolean).join(" · ")),
    more.length > 0 && disclosure(event.body ? "Body" : "Why", more, event.number),
  ]);
}

/** @param {Happening[]} events Oldest first. */
export function timeline(events) {
  if (events.length > 0) return html("ol", { class: "timeline" }, events.map(entry).reverse());
  return empty(
    "Nothing yet",
    "Requests, notifications and moves of the clock appear as they happen.",
  );
}

/** @type {Page} */
export async function timelinePage(view) {
  const inbox = view.query.has("inbox");
  const events = await view.live(
    () => get(`/sandbox/v1/${inbox ? "inbox" : "timeline"}`),
    timeline,
  );
  const other = inbox
    ? link("#/timeline", "Show everything")
    : link("#/timeline?inbox", "Only notifications");
  return [
    heading("Timeline", "What has happened in the sandbox, newest first, by its own clock."),
    card(inbox ? "Inbox" : "Everything", events, other),
  ];
}
