// A device's state, meters and buffer, as both consoles show them.

import { bar } from "./charts.js";
import { box, html } from "./dom.js";
import { capital, count, duration, number, time } from "./format.js";
import { badge, code, muted, table } from "./widgets.js";

/** @import { Device, Meter, Packet } from "./types.js" */

/** A tier that only counts has a limit of at least this. */
const UNLIMITED = 2 ** 63;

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
 * A bar that changes colour as an allowance runs out.
 * @param {string} label
 * @param {number} used
 * @param {number} allowed
 */
export function gauge(label, used, allowed) {
  const tone = used >= allowed ? "bad" : used >= allowed * 0.8 ? "warn" : "info";
  return bar(label, used / allowed, tone);
}

/**
 * @param {Meter} usage
 * @param {string} [now] With it, times are given as waits.
 */
export function meter(usage, now) {
  const { name, used, unit, window, period, frees_at: first, clear_at: all } = usage;
  const allowed = usage.limit + usage.top_ups;
  /** @param {string} at */
  const when = (at) =>
    now ? `in ${duration((Date.parse(at) - Date.parse(now)) / 1000)}` : `at ${time(at)}`;
  const relief = [
    first && first !== all && `starts to free ${when(first)}`,
    all && `clear ${when(all)}`,
  ];
  const span = period ? `this ${period}` : `in ${window}`;
  const amount =
    usage.limit >= UNLIMITED ? count(used, unit) : `${number(used)} of ${count(allowed, unit)}`;
  const figures = `${amount} ${span}`;
  const label = name ? `${name}: ${limitName(usage)}` : limitName(usage);
  return box(
    "meter",
    box("row apart", muted(label), html("strong", {}, figures)),
    gauge(label, used, allowed),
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
