// How a candidate's answers differ from those that were given.

import { send, url } from "../lib/api.js";
import { capital, count, number, tagged, time } from "../lib/format.js";
import { badge, disclosure, empty, link, notice, table } from "../lib/widgets.js";

/** @import { Disagreement, Replay } from "./types.js" */

const TONES = /** @type {const} */ ({ refused: "bad", allowed: "good", altered: "info" });

/** @param {Disagreement[]} samples */
export function disagreements(samples) {
  return table(
    samples,
    [
      ["Time", (it) => link(url`#/decisions/${it.id}`, time(it.at)), "tight"],
      ["Partner", (it) => it.partner],
      ["Question", (it) => tagged(it.question)],
      ["In force", (it) => tagged(it.was)],
      ["Candidate", (it) => tagged(it.candidate)],
    ],
    empty("No disagreements", "So far the candidate has given no different answer."),
  );
}

/**
 * Runs a replay, and shows its report.
 * @param {object} swaps The body of the request.
 */
export async function replay(swaps) {
  /** @type {Replay} */
  const report = await send("POST", "/admin/v1/replay", swaps);
  const { decisions, changed, unlogged, changes, samples } = report;
  if (decisions === 0) return notice("info", "The log has no decisions to replay.");
  const verdict = `${number(changed)} of ${count(decisions, "decisions")} would change.`;
  return [
    notice(changed > 0 ? "warn" : "good", verdict),
    unlogged > 0 &&
      notice("info", `${number(unlogged)} needed a key that was not logged, and read today's table.`),
    changes.length > 0 &&
      table(changes, [
        ["Partner", (it) => it.partner],
        ["Would be", (it) => badge(capital(it.effect), TONES[it.effect])],
        ["Reason", (it) => it.reason],
        ["Count", (it) => number(it.count), "number"],
      ]),
    samples.length > 0 && disclosure("Examples", disagreements(samples)),
  ];
}
