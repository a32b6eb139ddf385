// Partners' requests, from the host's Prometheus counters.

import { request } from "../lib/api.js";

/** @typedef {{status: number, cause: string, count: number}} Refusal */
/** @typedef {{at: number, accepted: number, refused: number, failed: number, causes: Refusal[]}} Sample */

/** Probes, sandboxes and the console's own files are not live traffic. */
const LIVE_ROUTE = /^\/(3gpp-|oauth2\/)/;

/** @returns {Promise<Sample>} Totals since the host started. */
export async function sample() {
  const text = await (await request("GET", "/metrics")).text();
  const totals = { at: Date.now(), accepted: 0, refused: 0, failed: 0 };
  /** @type {Map<string, Refusal>} */
  const causes = new Map();
  for (const [, list, value] of text.matchAll(/^scef_http_requests_total\{(.*)\} (\S+)$/gm)) {
    const labels = Object.fromEntries(
      [...list.matchAll(/(\w+)="([^"]*)"/g)].map((it) => it.slice(1)),
    );
    if (labels.listener !== "t8" || !LIVE_ROUTE.test(labels.route)) continue;
    const [status, count] = [Number(labels.status), Number(value)];
    totals[status < 400 ? "accepted" : status < 500 ? "refused" : "failed"] += count;
    if (status < 400) continue;
    const key = `${status} ${labels.cause}`;
    causes.set(key, { status, cause: labels.cause, count: count + (causes.get(key)?.count ?? 0) });
  }
  return { ...totals, causes: [...causes.values()].sort((a, b) => b.count - a.count) };
}

/**
 * Requests a second between two samples, as accepted, refused and failed.
 * @param {Sample} earlier
 * @param {Sample} later
 */
export function rates(earlier, later) {
  const seconds = Math.max(later.at - earlier.at, 1) / 1000;
  const outcomes = /** @type {const} */ (["accepted", "refused", "failed"]);
  // The counters start again when the host does.
  return outcomes.map((it) => Math.max(0, later[it] - earlier[it]) / seconds);
}
