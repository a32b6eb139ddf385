// A device's state, meters and buffer, as both consoles show them.

import { bar } from "./charts.js";
import { box, html } from "./dom.js";
import { capital, count, duration, number, time } from "./format.js";
import { badge, code, muted, table } from "./widgets.js";

/** @import { Device, Meter, Packet } from "./types.js" */

/** @param {Device} device */
export function state(device) {
  const tones = /** @type {const} */ ({
    connected: "good",
    asleep: "info",
    no_connection: "plain",
  });
  return badge(capital(device.state), tones[device.state]);
}

/** @param {Pick<Meter, "direction" | "kind" | "scope">} limit */
export function limitName({ direction, kind, scope }) {
  return `${direction === "both" ? "Two-way" : capital(direction)} ${kind} per ${scope}`;
}

/**
 * @param {Meter} usage
 * @param {string} [now] With it, times are given as waits.
 */
export function meter(usage, now) {
  const { used, limit, unit, window, frees_at: first, clear_at: all } = usage;
  /** @param {string} at */
  const when = (at) =>
    now ? `in ${duration((Date.parse(at) - Date.parse(now)) / 1000)}` : `at ${time(at)}`;
  const relief = [
    first && first !== all && `starts to free ${when(first)}`,
    all && `clear ${when(all)}`,
  ];
  const tone = used >= limit ? "bad" : used >= limit * 0.8 ? "warn" : "info";
  const figures = `${number(used)} of ${count(limit, unit)} in ${window}`;
  return box(
    "meter",
    box("row apart", muted(limitName(usage)), html("strong", {}, figures)),
    bar(limitName(usage), used / limit, tone),
    html("small", {}, capital(relief.filter(Boolean).join(", ") || "unused")),
  );
}

/**
 * @param {Meter[]} all
 * @param {string} [now]
 */
export function meters(all, now) {
  if (all.length === 0) return muted("No limit applies.");
  return box("meters", ...all.map((it) => meter(it, now)));
}

/** @param {Packet[]} packets */
export function buffer(packets) {
  return table(
    packets,
    [
      ["Packet", (it) => code(it.id.slice(0, 12))],
      ["Size", (it) => count(it.size, "bytes"), "number"],
      ["Priority", (it) => it.priority ?? 0, "number"],
      ["Submitted", (it) => time(it.submitted_at), "tight"],
      ["Held until", (it) => time(it.held_until), "tight"],
    ],
    muted("No packet is waiting."),
  );
}
