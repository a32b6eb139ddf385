// A partner's balances, a page at a time, as both consoles show them.

import { request } from "./api.js";
import { gauge } from "./devices.js";
import { box, html } from "./dom.js";
import { capital, count, number, time } from "./format.js";
import { field, input } from "./forms.js";
import { card, empty, link, muted } from "./widgets.js";

/** @import { Content } from "./dom.js" */
/** @import { Balance } from "./types.js" */
/** @import { View } from "./view.js" */

/** The most devices on one page. */
const PAGE = 25;

/** How many pages with no match are passed over, before the user is asked whether to go on. */
const MOST_EMPTY_PAGES = 8;

/**
 * @param {Iterable<[string, string | null]>} parameters
 * @returns {string} A query of those that have a value.
 */
function query(parameters) {
  const given = new URLSearchParams();
  for (const [name, value] of parameters) if (value) given.set(name, value);
  return `?${given}`;
}

/**
 * The fields that narrow the list.
 * @param {View} view
 */
export function filters(view) {
  const device = input({
    value: view.query.get("device") ?? "",
    placeholder: "External identifier or MSISDN",
  });
  const name = input({ value: view.query.get("name") ?? "", placeholder: "Any" });
  return {
    fields: [field("Device", device), field("Limit", name)],
    /** @param {[string, string]} source The parameter that says whose balances they are. */
    search: (source) =>
      view.go(
        `#/balances${query([source, ["device", device.value.trim()], ["name", name.value.trim()]])}`,
      ),
  };
}

/**
 * @param {string} path
 * @param {URLSearchParams} wanted
 * @returns {Promise<{balances: Balance[], next: string | null}>}
 */
async function load(path, wanted) {
  let next = wanted.get("after");
  for (let pages = 1; ; pages++) {
    const asked = query([
      ["device", wanted.get("device")],
      ["name", wanted.get("name")],
      ["after", next],
      ["limit", String(PAGE)],
    ]);
    const response = await request("GET", path + asked);
    const balances = await response.json();
    next = response.headers.get("Link")?.match(/[?&]after=([^&>]*)/)?.[1] ?? null;
    if (balances.length > 0 || !next || pages === MOST_EMPTY_PAGES) return { balances, next };
  }
}

/** @param {Balance} balance */
export function owner({ scope, device, pool }) {
  if (scope === "device") return device ?? "";
  return pool === null ? "All devices" : `Pool ${pool}`;
}

/** @param {Balance} balance */
export function left({ unlimited, remaining, unit }) {
  return unlimited ? "no limit" : `${count(remaining, unit)} left`;
}

/** @param {Balance} balance */
function terms(balance) {
  const { direction, kind, limit, unit, window, period, time_zone: zone, follows } = balance;
  const way = direction === "both" ? "Two-way" : capital(direction);
  const span = period ? `a ${period} (${zone})` : `in ${window}`;
  const amount = balance.unlimited ? unit : `${kind} of ${count(limit, unit)}`;
  return `${way} ${amount} ${span}${follows ? `, after ${follows}` : ""}`;
}

/**
 * @param {Balance} balance
 * @param {Content} actions
 */
function tile(balance, actions) {
  const { name, tier, used, limit, top_ups: topUps } = balance;
  const notes = [
    `${number(used)} used`,
    topUps > 0 && `${number(topUps)} topped up until ${time(balance.top_up_ends_at)}`,
    balance.resets_at && `resets ${time(balance.resets_at)}`,
  ];
  return html(
    "div",
    { class: "meter", role: "group", "aria-label": name },
    box(
      "row apart",
      html("strong", {}, name, tier > 1 && muted(` · tier ${tier}`)),
      html("strong", {}, capital(left(balance))),
    ),
    gauge(name, used, limit + topUps),
    html("small", {}, terms(balance)),
    html("small", {}, notes.filter(Boolean).join(" · ")),
    actions && box("row", actions),
  );
}

/**
 * The page of balances that the view's address asks for, which follows the host.
 * @param {View} view
 * @param {string} path
 * @param {(balance: Balance, all: Balance[]) => Content} [actions] What can be done with each.
 */
export function balanceList(view, path, actions) {
  /** @param {string | null} after */
  const address = (after) =>
    `#/balances${query(new Map([...view.query, ["after", /** @type {string} */ (after)]]))}`;
  return view.live(
    () => load(path, view.query),
    ({ balances, next }) => {
      /** @type {Map<string, HTMLElement[]>} */
      const owners = new Map();
      for (const balance of balances) {
        const tiles = owners.get(owner(balance)) ?? [];
        owners.set(owner(balance), [...tiles, tile(balance, actions?.(balance, balances))]);
      }
      const cards = [...owners].map(([title, tiles]) => card(title, box("meters", tiles)));
      const advice = next
        ? "None of these devices has such a limit. Later ones may."
        : "Nothing matches. A device is listed while it has a NIDD configuration and a limit.";
      return [
        box("stack balances", cards.length > 0 ? cards : empty("No balances", advice)),
        box(
          "row",
          view.query.has("after") && link(address(null), "First page", "button"),
          next && link(address(next), "Next page", "button"),
        ),
      ];
    },
  );
}
