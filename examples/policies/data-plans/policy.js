// Gives each device the monthly bundle that the table `plans` has for it, and after that five
// packets an hour. A device that is not in the table has no limit.
//
// Settings: {"time_zone": "Europe/Berlin"}. A row: "m1@acme.example": {"bytes": 100000}.

import { get } from "scef:policy/tables@1.0.0";
import { offset } from "scef:policy/time-zones@1.0.0";

/** @import { Context, Device } from "scef:policy/types@1.0.0" */
/** @import { Limit, Meter } from "scef:policy/tariffs@1.0.0" */

const TABLE = "plans";
const HOUR = 60n * 60n * 1000n;

/** @type {Meter} */
const OVERAGE = {
  key: "overage",
  scope: { tag: "device" },
  unit: "messages",
  limit: 5n,
  span: { tag: "window", val: HOUR },
  kind: "rate",
  warnAt: new Uint8Array(),
  tag: "overage",
};

/** @type {(settings: string) => string} */
const timeZone = (settings) => JSON.parse(settings).time_zone ?? "UTC";

/**
 * @param {Context} context
 * @param {Device} device
 * @returns {Limit[]}
 */
function limitsOf(context, device) {
  // A member of a group has its own plan. If the table is missing, `get` throws, which is a fault.
  const member = context.attributes.find((attribute) => attribute.name === "member");
  const row = get(TABLE, member?.value ?? device.val);
  if (row === undefined) return [];

  /** @type {Meter} */
  const bundle = {
    key: "bundle",
    scope: { tag: "device" },
    unit: "bytes",
    limit: BigInt(JSON.parse(row).bytes),
    span: {
      tag: "period",
      val: { every: "month", timeZone: timeZone(context.settings), billingDay: 1 },
    },
    kind: "quota",
    warnAt: Uint8Array.of(80),
  };
  return [{ tiers: [bundle, OVERAGE] }];
}

/** @type {typeof import("scef:policy/tariffs@1.0.0")} */
export const tariffs = {
  charge: (context, packet) => ({ limits: limitsOf(context, packet.device), tags: [] }),
  allLimits: (context, device) =>
    device ? limitsOf(context, device).map((limit) => ({ limit })) : [],
};

/** @type {typeof import("scef:policy/validate@1.0.0")} */
export const validate = {
  checkSettings(settings) {
    const zone = timeZone(settings);
    if (typeof zone !== "string" || offset(zone, 0n) === undefined) {
      throw { path: "time_zone", message: "must be a time zone, such as Europe/Berlin" };
    }
  },

  checkSla() {},
};

/** @type {typeof import("scef:policy/describe@1.0.0")} */
export const describe = {
  features: () => [],
  neededTables: () => [TABLE],
  warnings: () => [],
};
