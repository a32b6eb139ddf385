// The JSON that both consoles read. Times are RFC 3339.

/**
 * @typedef {object} Meter
 * @property {string} key
 * @property {string} [name]
 * @property {"downlink" | "uplink" | "both"} direction
 * @property {"quota" | "rate"} kind
 * @property {"device" | "partner" | "pool"} scope
 * @property {"bytes" | "messages"} unit
 * @property {number} limit
 * @property {number} top_ups
 * @property {string} [window]
 * @property {"day" | "week" | "month"} [period]
 * @property {number} used
 * @property {string | null} frees_at When the first of the usage frees.
 * @property {string | null} clear_at When all of it has.
 */

/**
 * @typedef {object} Balance
 * @property {string} name
 * @property {string} reference Names the limit, even if another has the same name.
 * @property {number} tier
 * @property {string | null} follows The tier before it.
 * @property {"downlink" | "uplink" | "both"} direction
 * @property {"device" | "partner" | "pool"} scope
 * @property {string | null} device
 * @property {string | null} pool
 * @property {"quota" | "rate"} kind
 * @property {"bytes" | "messages"} unit
 * @property {string | null} window
 * @property {"day" | "week" | "month" | null} period
 * @property {string | null} time_zone
 * @property {number} limit
 * @property {boolean} unlimited
 * @property {number} top_ups
 * @property {string | null} top_up_ends_at
 * @property {number} used
 * @property {number} remaining
 * @property {string | null} resets_at
 */

/**
 * @typedef {object} Packet
 * @property {string} id
 * @property {number} size
 * @property {number | null} priority
 * @property {string} submitted_at
 * @property {string | null} held_until
 */

/**
 * @typedef {object} Device
 * @property {string} device
 * @property {string} configuration
 * @property {"connected" | "asleep" | "no_connection"} state
 * @property {string | null} expires_at
 * @property {Packet[]} buffer
 * @property {Meter[]} meters
 * @property {string | null} [imsi] Only for the operator.
 * @property {string | null} [node] Only for the operator.
 */

/**
 * A question or an answer: a word, or an object whose one key is the word.
 * @typedef {string | Record<string, any>} Tagged
 */

/**
 * The host does not interpret an SLA, so it may have any shape.
 * @typedef {Record<string, any>} Sla
 */

export {};
