// An SLA, for reading. Keys that the standard policy does not know are shown as they are.

import { box } from "./dom.js";
import { capital, plain, sharing, span } from "./format.js";
import { code, facts } from "./widgets.js";

/** @import { Content } from "./dom.js" */
/** @import { Sla } from "./types.js" */

const LABELS = new Map([
  ["apis", "APIs"],
  ["apn_rate_control", "APN rate control"],
  ["cp_parameters", "CP parameters"],
  ["max_nidd_duration", "Max NIDD duration"],
]);

const LIMIT_KEYS = new Set(
  `name kind direction per pool bytes messages window period time_zone billing_day roaming rat
   warn_at tag then`.split(/\s+/),
);

/**
 * A limit or a tier, in the words that it has. A tier leaves out what it takes from its parent.
 * @param {any} limit
 * @returns {string}
 */
function describe(limit) {
  const keys = Object.keys(limit ?? {});
  if (typeof limit !== "object" || !limit || keys.some((key) => !LIMIT_KEYS.has(key))) {
    return plain(limit);
  }
  const { name, kind, direction, per, pool, roaming, rat, warn_at: levels, tag, then } = limit;
  const unit = ["bytes", "messages"].find((key) => typeof limit[key] === "number");
  const sort = [direction, kind].filter(Boolean).join(" ");
  const what = [
    name && `${name}:`,
    unit ? `${limit[unit]} ${unit}` : "no limit",
    (limit.window || limit.period) && span(limit),
    (pool || per) && sharing({ scope: pool ? "pool" : per, pool }),
    sort && `(${sort})`,
  ];
  const clauses = [
    what.filter(Boolean).join(" "),
    typeof roaming === "boolean" && (roaming ? "when roaming" : "at home"),
    rat && `on ${[rat].flat().join(" or ")}`,
    levels?.length > 0 && `with an alert at ${[levels].flat().join("% and ")}%`,
    tag && `tagged ${tag}`,
  ];
  return clauses.filter(Boolean).join(", ") + (then ? `; then ${describe(then)}` : "");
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
    if (key !== "limits") return chips(value);
    return box("stack", ...value.map((limit) => box("", describe(limit))));
  };
  const members = Object.entries(sla);
  return facts(members.map(([key, value]) => [LABELS.get(key) ?? capital(key), show(key, value)]));
}
