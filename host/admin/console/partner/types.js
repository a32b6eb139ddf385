// The JSON of the sandbox's API.

/** @import { Device, Meter, Sla, Tagged } from "../lib/types.js" */

/**
 * @typedef {object} Sandbox
 * @property {string} partner
 * @property {string} now
 * @property {Sla} sla
 * @property {Sla | null} draft
 * @property {{policy: string, revision: number} | null} candidate
 * @property {boolean} trying_candidate
 */

/**
 * @typedef {object} Network
 * @property {"awake" | "asleep" | "detached" | "unreachable"} state
 * @property {boolean} authorized
 * @property {boolean} roaming
 * @property {string} plmn
 * @property {string} rat
 * @property {string[]} received Base64.
 */

/** @typedef {Device & {network: Network}} SimulatedDevice */

/**
 * @typedef {Pick<Meter, "key" | "kind" | "scope" | "unit" | "window" | "limit"> &
 *   {name?: string, then?: object, needed: number, tier: number, passed_on: number}} ReportedLimit
 */

/**
 * @typedef {object} Happening
 * @property {number} number
 * @property {string} at
 * @property {"request" | "order" | "clock" | "notification"} kind
 * @property {string} summary
 * @property {number} [status]
 * @property {string} [cause]
 * @property {string} [detail]
 * @property {object} [body]
 * @property {string} [callback]
 * @property {{question: Tagged, device: string | null, policies: string[], answer: Tagged, reason: string | null}[]} [decisions]
 * @property {Meter[]} [meters]
 */

/**
 * @typedef {object} Counts
 * @property {number} offered
 * @property {number} accepted
 * @property {number} delivered
 * @property {number} pending
 * @property {Record<string, number>} refused By cause.
 * @property {Record<string, number>} expired By cause.
 */

/**
 * @typedef {object} Report
 * @property {string} name
 * @property {number} seed
 * @property {number} devices
 * @property {string} duration
 * @property {boolean} passed
 * @property {Counts} downlink
 * @property {Counts} uplink
 * @property {{median: number, p95: number, max: number}} delay In seconds.
 * @property {{at: string, after: string, device: string, direction: string, cause: string, detail: string} | null} first_breach
 * @property {ReportedLimit[]} limits
 * @property {{name: string, expected: unknown, actual: unknown, passed: boolean}[]} expectations
 * @property {{after_seconds: number, accepted: number, refused: number, expired: number}[]} series
 */

/** @typedef {{id: string | number, name: string, progress: number, error: string | null, report: Report | null}} Run */

export {};
