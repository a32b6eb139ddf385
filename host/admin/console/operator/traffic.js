// Live traffic and refusals.

import { get, getAll, url } from "../lib/api.js";
import { bar, columns } from "../lib/charts.js";
import { box } from "../lib/dom.js";
import { number, time } from "../lib/format.js";
import { POLL_SECONDS } from "../lib/view.js";
import { badge, card, empty, heading, link, muted, stats, table } from "../lib/widgets.js";
import { rates, sample } from "./metrics.js";

/** @import { Page } from "../lib/view.js" */
/** @import { Sample } from "./metrics.js" */
/** @import { Decision, Peer } from "./types.js" */

const COLUMNS = 45;

/** A search may read the whole decision log, so it is not made at every poll. */
const POLLS_PER_SEARCH = 5;

/** @param {Sample[]} samples */
function plot(samples) {
  const seen = samples
    .slice(1)
    .map((it, index) => ({ at: it.at, values: rates(samples[index], it) }));
  const unseen = Array.from({ length: COLUMNS - seen.length }, (_, index) => ({
    at: samples[0].at - index * POLL_SECONDS * 1000,
    values: [],
  }));
  const points = [...unseen.reverse(), ...seen].map(({ at, values }) => ({
    label: new Date(at).toISOString().slice(11, 19),
    values,
  }));
  return columns(
    "Requests a second",
    [
      ["Accepted", "info"],
      ["Refused (4xx)", "warn"],
      ["Failed (5xx)", "bad"],
    ],
    points,
  );
}

/** @param {Sample} latest */
function causes(latest) {
  const most = latest.causes[0]?.count;
  return table(
    latest.causes,
    [
      ["Status", (it) => badge(it.status, it.status < 500 ? "warn" : "bad")],
      ["Cause", (it) => it.cause || muted("None given")],
      ["", (it) => bar(it.cause, it.count / most, it.status < 500 ? "warn" : "bad"), "share"],
      ["Count", (it) => number(it.count), "number"],
    ],
    empty("No errors", "Every request since the host started has been accepted."),
  );
}

/** @param {Decision[]} decisions */
function refusals(decisions) {
  return table(
    [...decisions].reverse(),
    [
      ["Time", (it) => link(url`#/decisions/${it.id}`, time(it.at).slice(5)), "tight"],
      ["Partner", (it) => it.partner],
      ["Reason", (it) => it.reason],
    ],
    empty("No refusals", "A request that a policy or a meter refuses appears here."),
  );
}

/** @type {Page} */
export async function trafficPage(view) {
  /** @type {Sample[]} */
  let samples = [];
  let polls = 0;
  /** @type {{decisions: Decision[]}} */
  let found = { decisions: [] };
  /** @returns {Promise<[Sample, Peer[], typeof found]>} */
  const load = async () => {
    if (polls++ % POLLS_PER_SEARCH === 0)
      found = await get("/admin/v1/decisions?refused=true&limit=4");
    return Promise.all([sample(), getAll("/admin/v1/peers"), found]);
  };

  const body = await view.live(load, ([latest, peers, { decisions }]) => {
    samples = [...samples.slice(-COLUMNS), latest];
    const rate = rates(samples.at(-2) ?? latest, latest).reduce((a, b) => a + b);
    const total = latest.accepted + latest.refused + latest.failed;
    /** @param {number} part */
    const share = (part) => `${number((100 * part) / (total || 1))}% of requests`;
    const down = peers.filter((it) => !it.connected).length;
    const health = link("#/peers", down > 0 ? `${down} not connected` : "All connected");
    return [
      stats([
        ["Requests a second", samples.length > 1 ? number(rate) : "–", "Now"],
        ["Accepted", number(latest.accepted), share(latest.accepted)],
        ["Refused", number(latest.refused), share(latest.refused)],
        ["Failed", number(latest.failed), share(latest.failed)],
        ["Peers", `${peers.length - down} of ${peers.length}`, health],
      ]),
      card("Requests a second", plot(samples), muted("Since this page was opened")),
      box(
        "halves",
        card("Errors by cause", causes(latest)),
        card("Latest refusals", refusals(decisions), link("#/decisions?refused=true", "See all")),
      ),
    ];
  });
  return [heading("Traffic", "Partners' live requests on T8, since the host started."), body];
}
