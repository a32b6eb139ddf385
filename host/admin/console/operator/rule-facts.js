// What a rule may name, for the editor's reference. A test of plugins/rules keeps it complete.

/** @type {[name: string, meaning: string][]} */
export const FACTS = [
  ["partner", "The partner's id"],
  ["api", "'nidd', 'pfd' or 'cp'"],
  ["action", "'create', 'read', 'update', 'delete', 'downlink' or 'uplink'"],
  ["device", "Its external identifier or MSISDN. A rule holds under any of its names."],
  ["group", "The group that it is reached through"],
  ["visited_plmn", "The serving network, such as '26201'"],
  ["roaming", "True if it is known to be roaming"],
  ["rat", "The radio type, such as 'nb-iot' or 'lte-m'"],
  ["mtc_provider", "The partner's mtcProviderId"],
  ["size", "The packet's bytes, or 0"],
  ["recheck", "True for a buffered packet that is about to leave"],
  ["exception_data", "True for MO exception data. Only in limits and tags."],
  ["obstacle", "'no-bearer' or 'asleep'. Only in delivery."],
  ["preference", "The partner's 'wait', 'refuse' or 'trigger'. Only in delivery."],
  ["priority", "The partner's priority for a downlink. Only in delivery."],
  ["procedure", "Such as 'nidd-downlink'. Only in priority."],
  ["custom", "The SLA's custom, as in custom.plan"],
  ["now", "Seconds since 1970"],
  ["date", "Such as '2030-01-31'"],
  ["time", "Such as '07:30'"],
  ["hour", "From 0 to 23"],
  ["weekday", "Such as 'monday'"],
];

/** @type {[call: string, meaning: string][]} */
export const FUNCTIONS = [
  ["listed('blocked', device)", "Whether the table has this key"],
  ["lookup('plans', device)", "The row's value, or null"],
  ["lookup('plans', device, 0)", "The row's value, or a default"],
  ["device.startsWith('m')", "Also endsWith, contains and matches"],
  ["rat in ['geran', 'utran']", "Whether the list has it"],
  ["has(custom.plan)", "Whether the key is there"],
];
