// The JSON that both consoles read. Times are RFC 3339.

/**
 * @typedef {object} Meter
 * @property {string} key
 * @property {"downlink" | "uplink" | "both"} direction
 * @property {"quota" | "rate"} kind
 * @property {"device" | "partner"} scope
 * @property {"bytes" | "messages"} unit
 * @property {number} limit
 * @property {string} window
 * @property {number} used
 * @property {string | null} frees_at When the first of the usage frees.
 * @property {string | null} clear_at When all of it has.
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
