// A scenario's report.

import { bar, columns } from "../lib/charts.js";
import { box, html } from "../lib/dom.js";
import { allowance, capital, count, duration, number, plain, sharing, span } from "../lib/format.js";
import { badge, card, code, facts, muted, notice, stats, table } from "../lib/widgets.js";

/** @import { Tone } from "../lib/widgets.js" */
/** @import { Counts, Report } from "./types.js" */

/** @param {Record<string, number>} causes */
const sum = (causes) => Object.values(causes).reduce((a, b) => a + b, 0);

/** @param {Report} report */
function packets({ downlink, uplink }) {
  /** @type {[string, (counts: Counts) => number][]} */
  const rows = [];
  for (const fate of /** @type {const} */ (["offered", "accepted", "delivered", "pending"])) {
    rows.push([capital(fate), (counts) => counts[fate]]);
  }
  for (const fate of /** @type {const} */ (["refused", "expired"])) {
    for (const cause of Object.keys({ ...downlink[fate], ...uplink[fate] })) {
      rows.push([`${capital(fate)}: ${cause}`, (counts) => counts[fate][cause] ?? 0]);
    }
  }
  return table(rows, [
    ["Outcome", ([label]) => label],
    ["Downlink", ([, of]) => number(of(downlink)), "number"],
    ["Uplink", ([, of]) => number(of(uplink)), "number"],
  ]);
}

/** @param {Report["limits"][number]} limit */
function limitLabel(limit) {
  const kind = limit.tier > 1 ? `Then ${limit.kind}` : capital(limit.kind);
  return [`${kind} ${sharing(limit)} ${span(limit)} `, code(limit.name ?? limit.key)];
}

/**
 * A tier that is too small refuses nothing if another follows it.
 * @param {Report["limits"][number]} limit
 * @returns {[string, Tone]}
 */
function outcome({ needed, limit, then, passed_on: passed }) {
  if (needed <= limit) return ["Fits", "good"];
  return then ? [`Passes on ${count(passed, "packets")}`, "warn"] : ["Too low", "bad"];
}

/** @param {Report["limits"][number]} limit */
function share(limit) {
  const [, tone] = outcome(limit);
  return bar(limit.key, limit.needed / limit.limit, tone === "good" ? "info" : tone);
}

/** @param {Report["limits"]} all */
function limits(all) {
  return table(
    all,
    [
      ["Limit", limitLabel],
      ["Allowed", (limit) => capital(allowance(limit.limit, limit.unit)), "number"],
      ["Needed", (limit) => count(limit.needed, limit.unit), "number"],
      ["", share, "share"],
      ["Result", (limit) => badge(...outcome(limit))],
    ],
    muted("No limit applies."),
  );
}

/** @param {Report["expectations"]} all */
function expectations(all) {
  return table(
    all,
    [
      ["Name", (it) => code(it.name)],
      ["Expected", (it) => plain(it.expected), "number"],
      ["Actual", (it) => plain(it.actual), "number"],
      ["Result", (it) => (it.passed ? badge("Met", "good") : badge("Not met", "bad"))],
    ],
    muted("The scenario expects nothing."),
  );
}

/** @param {NonNullable<Report["first_breach"]>} breach */
function firstBreach({ after, device, direction, cause, detail }) {
  return facts([
    ["After", after],
    ["Packet", `${capital(direction)} of ${device}`],
    ["Cause", badge(cause, "bad")],
    ["Detail", detail],
  ]);
}

/** @param {Report} run */
export function report(run) {
  const { downlink, uplink, delay, first_breach: breach } = run;
  const points = run.series.map((it) => ({
    label: duration(it.after_seconds),
    values: [it.accepted, it.refused, it.expired],
  }));
  const plot = columns(
    "Packets over time",
    [
      ["Accepted", "info"],
      ["Refused", "bad"],
      ["Expired", "warn"],
    ],
    points,
  );
  const verdict = html("strong", {}, run.passed ? "Passed. " : "Failed. ");
  const scope = `${run.name}: ${count(run.devices, "devices")} for ${run.duration}, with seed ${run.seed}.`;
  const offered = count(downlink.offered + uplink.offered, "packets");
  return [
    notice(run.passed ? "good" : "bad", verdict, scope),
    stats([
      ["Accepted", number(downlink.accepted + uplink.accepted), `Of ${offered}`],
      ["Refused", number(sum(downlink.refused) + sum(uplink.refused))],
      ["Expired", number(sum(downlink.expired) + sum(uplink.expired))],
      [
        "Median delay",
        duration(delay.median),
        `p95 ${duration(delay.p95)}, max ${duration(delay.max)}`,
      ],
    ]),
    card("Packets over time", plot),
    card("The smallest limits that would pass", limits(run.limits)),
    box(
      "halves",
      card("Packets", packets(run)),
      box(
        "stack",
        card("Expectations", expectations(run.expectations)),
        breach && card("First breach", firstBreach(breach)),
      ),
    ),
  ];
}
