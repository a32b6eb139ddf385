// An SLA, for reading. Keys that the standard policy does not know are shown as they are.

import { box } from "./dom.js";
import { capital, plain } from "./format.js";
import { code, facts } from "./widgets.js";

/** @import { Content } from "./dom.js" */
/** @import { Sla } from "./types.js" */

const LABELS = new Map([
  ["apis", "APIs"],
  ["apn_rate_control", "APN rate control"],
  ["cp_parameters", "CP parameters"],
  ["max_nidd_duration", "Max NIDD duration"],
]);

/** @param {any} limit */
function describe(limit) {
  if (!limit?.window) return plain(limit);
  const amount = "bytes" in limit ? `${limit.bytes} bytes` : `${limit.messages} messages`;
  return `${amount} in ${limit.window} per ${limit.per} (${limit.direction} ${limit.kind})`;
}

/** @param {unknown} value */
export function chips(value) {
  return box("row chips", ...[value ?? []].flat().map((it) => code(plain(it))));
}

/** @param {Sla} sla */
export function terms(sla) {
  /** @type {(key: string, value: unknown) => Content} */
  const show = (key, value) => {
    if (!Array.isArray(value) || value.length === 0) return plain(value);
    return key === "limits" ? value.map((it) => box("", describe(it))) : chips(value);
  };
  const members = Object.entries(sla);
  return facts(members.map(([key, value]) => [LABELS.get(key) ?? capital(key), show(key, value)]));
}
