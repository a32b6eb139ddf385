// Puts partners on a free trial. During the trial, a partner's devices share a 24-hour message
// quota that covers both uplinks and downlinks. Afterwards, the partner can only read and delete.
// The policy does not restrict other partners.
//
// Settings:
//   {"trials": [{"partner": "acme", "ends": "2030-02-01T00:00:00Z", "daily_messages": 100}]}
// The policy does not read the SLA.

/** @import { Context, Flaw } from "scef:policy/types@1.0.0" */
/** @typedef {{ partner: string, ends: string, daily_messages: number }} Trial */

const DAY = 24n * 60n * 60n * 1000n;

/** @param {Context} context */
function trialOf(context) {
  /** @type {{ trials?: Trial[] }} */
  const { trials = [] } = JSON.parse(context.settings);
  return trials.find((trial) => trial.partner === context.partner);
}

/** @type {(trial: Trial, context: Context) => boolean} */
const hasEnded = (trial, context) => context.now >= Date.parse(trial.ends);

/** @type {typeof import("scef:policy/authorize@1.0.0")} */
export const authorize = {
  check(context, { action }) {
    if (action === "read" || action === "delete") return;
    const trial = trialOf(context);
    if (trial && hasEnded(trial, context)) {
      throw { reason: `the trial ended at ${trial.ends}` };
    }
  },
};

/** @type {typeof import("scef:policy/limits@1.0.0")} */
export const limits = {
  meters(context) {
    const trial = trialOf(context);
    if (!trial || hasEnded(trial, context)) return [];
    const limit = BigInt(trial.daily_messages);
    return [{ key: "trial", scope: "partner", unit: "messages", limit, window: DAY, kind: "quota" }];
  },

  // Leave the packet size and APN rates to the other policies.
  connection: () => ({}),
};

/** @type {typeof import("scef:policy/validate@1.0.0")} */
export const validate = {
  checkSettings(settings) {
    const { trials = [] } = members(JSON.parse(settings), "", ["trials"]);
    if (!Array.isArray(trials)) throw flaw("trials", "must be a list");

    const seen = new Set();
    for (const [index, entry] of trials.entries()) {
      const path = `trials[${index}]`;
      const trial = members(entry, path, ["partner", "ends", "daily_messages"]);
      if (typeof trial.partner !== "string" || trial.partner === "") {
        throw flaw(`${path}.partner`, "must be a partner's id");
      }
      if (seen.has(trial.partner)) throw flaw(`${path}.partner`, "already has a trial");
      seen.add(trial.partner);
      if (!isTime(trial.ends)) {
        throw flaw(`${path}.ends`, "must be a time in UTC, such as 2030-02-01T00:00:00Z");
      }
      if (!isCount(trial.daily_messages)) {
        throw flaw(`${path}.daily_messages`, "must be a whole number, at least 1");
      }
    }
  },

  checkSla() {},
};

/** @type {(path: string, message: string) => Flaw} */
const flaw = (path, message) => ({ path, message });

/**
 * Returns `value` after checking that it is an object with only the known keys.
 *
 * @param {unknown} value
 * @param {string} path
 * @param {string[]} known
 */
function members(value, path, known) {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw flaw(path, "must be an object");
  }
  const stray = Object.keys(value).find((key) => !known.includes(key));
  if (stray !== undefined) {
    throw flaw(path ? `${path}.${stray}` : stray, `unknown key; expected ${known.join(", ")}`);
  }
  return /** @type {Record<string, unknown>} */ (value);
}

/**
 * `Date` accepts many formats and reads 30 February as a day in March, so check a round trip.
 *
 * @param {unknown} value
 */
const isTime = (value) =>
  typeof value === "string" && new Date(value).toJSON()?.replace(".000Z", "Z") === value;

/** @param {unknown} value */
const isCount = (value) => Number.isSafeInteger(value) && Number(value) >= 1;
