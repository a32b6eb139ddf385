// The JSON of the admin API.

/** @import { Sla, Tagged } from "../lib/types.js" */

/** @typedef {{id: string, sla: Sla, alerts?: string}} Partner */
/** @typedef {{host: string, realm: string, role: string, connected: boolean}} Peer */
/** @typedef {{digest: string, size: number, policies: string[]}} Module */
/** @typedef {{at: string, action: string, revision: number | null, author: string | null, reason: string | null}} Deed */
/** @typedef {{table: string, key: string, value: unknown, no_such_table?: boolean}} Lookup */
/** @typedef {{policy: string, revision: number, fuel: number, log?: string[], lookups?: Lookup[], fault?: string}} Call */
/** @typedef {{id: string, at: string, partner: string, question: Tagged, was: Tagged, candidate: Tagged}} Disagreement */

/**
 * @typedef {object} Total
 * @property {string} partner
 * @property {string} [device]
 * @property {number} downlink_messages
 * @property {number} downlink_bytes
 * @property {number} uplink_messages
 * @property {number} uplink_bytes
 */

/**
 * @typedef {object} Revision
 * @property {string} name
 * @property {number} revision
 * @property {number | null} previous
 * @property {string} created_at
 * @property {string} module
 * @property {object} settings
 * @property {string[] | null} partners
 * @property {string} on_error
 * @property {boolean} reuse
 * @property {object} limits
 * @property {string[]} [interfaces] Only of one that is in force.
 * @property {string[]} [features] Only of one that is in force.
 */

/**
 * @typedef {object} Canary
 * @property {string[]} partners
 * @property {number} percent
 * @property {number} max_fault_percent
 * @property {number} max_denial_percent
 * @property {number} min_decisions
 */

/**
 * @typedef {object} Rollout
 * @property {"shadow" | "canary"} stage
 * @property {Revision} candidate
 * @property {Canary | null} canary
 * @property {string[]} open_to
 * @property {Record<"decisions" | "faults" | "disagreements" | "added_denials" | "dropped", number> & {samples: Disagreement[]}} tally
 */

/**
 * @typedef {object} Decision
 * @property {string} id
 * @property {string} at
 * @property {string} partner
 * @property {Tagged} question
 * @property {Tagged} answer
 * @property {string | null} reason
 * @property {Call[]} calls
 * @property {boolean} canary
 * @property {string | null} subscriber
 */

/**
 * @typedef {object} Replay
 * @property {number} decisions
 * @property {number} changed
 * @property {number} unlogged
 * @property {{partner: string, effect: "refused" | "allowed" | "altered", reason: string, count: number}[]} changes
 * @property {Disagreement[]} samples
 */

export {};
