// Values as text. Times are in UTC, as they are in the logs and the CLI.

/** @import { Tagged } from "./types.js" */

/** @param {number} value */
export function number(value) {
  return value.toLocaleString("en", { maximumFractionDigits: 1 });
}

/**
 * @param {number} value
 * @param {string} plural A noun that ends in "s".
 */
export function count(value, plural) {
  return `${number(value)} ${value === 1 ? plural.slice(0, -1) : plural}`;
}

/**
 * @param {string | null | undefined} at
 * @param {string} otherwise
 */
export function time(at, otherwise = "–") {
  return at ? at.slice(0, 19).replace("T", " ") : otherwise;
}

/**
 * The two largest units, as in "1d 6h".
 * @param {number} seconds
 */
export function duration(seconds) {
  if (seconds < 59.5) return `${number(seconds)}s`;
  const whole = Math.round(seconds);
  const sizes = [whole / 86400, (whole / 3600) % 24, (whole / 60) % 60, whole % 60].map(Math.floor);
  const parts = sizes.map((size, index) => size > 0 && `${size}${"dhms"[index]}`);
  return parts.filter(Boolean).slice(0, 2).join(" ");
}

/** @param {string} text */
export function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1).replaceAll("_", " ");
}

/** @param {string} full */
export function digest(full) {
  return full.replace("sha256:", "").slice(0, 12);
}

/**
 * Any JSON value on one line, without the punctuation.
 * @param {unknown} value
 * @returns {string}
 */
export function plain(value) {
  if (Array.isArray(value)) {
    return value.map(plain).join(typeof value[0] === "object" ? "; " : ", ") || "none";
  }
  if (value === null || typeof value !== "object") return String(value);
  const members = Object.entries(value).filter(([, member]) => member !== null);
  return members.map(([name, member]) => `${name} ${plain(member)}`).join(", ");
}

/**
 * @param {Tagged} value
 * @returns {[string, any]} Its word, and what goes with it.
 */
export function untag(value) {
  return typeof value === "string" ? [value, undefined] : Object.entries(value)[0];
}

/**
 * The largest limit, which JSON's numbers round, stands for none.
 * @param {number} limit
 * @param {string} unit
 */
export function allowance(limit, unit) {
  return limit >= 2 ** 64 ? `unlimited ${unit}` : count(limit, unit);
}

/** @param {{window?: string, period?: string, time_zone?: string, billing_day?: number}} limit */
export function span({ window, period, time_zone: zone = "UTC", billing_day: day = 1 }) {
  if (!period) return `in ${window}`;
  return `each ${period}${day === 1 ? "" : ` from day ${day}`} (${zone})`;
}

/** @param {{scope: string, pool?: string}} meter */
export function sharing({ scope, pool }) {
  return scope === "pool" ? `in pool ${pool}` : `per ${scope}`;
}

/**
 * @param {any} meter
 * @returns {string}
 */
function tiers(meter) {
  const own = `${meter.kind} of ${allowance(meter.limit, meter.unit)} ${span(meter)} ${sharing(meter)}`;
  return meter.then ? `${own}, then ${tiers(meter.then)}` : own;
}

/** @param {Tagged} value */
export function tagged(value) {
  const [word, detail] = untag(value);
  if (word === "meters" && detail) {
    const { limits, tags = [] } = Array.isArray(detail) ? { limits: detail } : detail;
    const tagging = tags.length > 0 ? `; tagged ${tags.join(", ")}` : "";
    return (limits.map(tiers).join("; ") || "no meters") + tagging;
  }
  return detail === undefined ? word : `${word}: ${plain(detail)}`;
}

/** @param {Uint8Array} bytes */
export function base64(bytes) {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

/**
 * A packet as text if it is printable, and otherwise in hexadecimal.
 * @param {string} encoded Base64.
 */
export function payload(encoded) {
  const bytes = Uint8Array.from(atob(encoded), (character) => character.charCodeAt(0));
  const text = new TextDecoder().decode(bytes);
  if (!/[\p{Cc}\uFFFD]/u.test(text)) return text;
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join(" ");
}
