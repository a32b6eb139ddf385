// Usage by partner and tag, for a month, a day or a range.

import { getAll, url } from "../lib/api.js";
import { count, time } from "../lib/format.js";
import { field, form, input, select } from "../lib/forms.js";
import { badge, card, empty, failure, heading, link, muted, table } from "../lib/widgets.js";

/** @import { Page } from "../lib/view.js" */
/** @import { Partner, Total } from "./types.js" */
/** @typedef {Total & {tag: string | null, start: string, end: string}} TagTotal */

/**
 * @param {Total | undefined} total
 * @param {"downlink" | "uplink"} direction
 */
export function volume(total, direction) {
  const messages = total?.[`${direction}_messages`] ?? 0;
  const bytes = total?.[`${direction}_bytes`] ?? 0;
  return [count(messages, "packets"), muted(` · ${count(bytes, "bytes")}`)];
}

/** @param {TagTotal[]} totals */
function totalsCard(totals) {
  const list = table(
    totals,
    [
      ["Partner", (total) => link(url`#/partners/${total.partner}`, total.partner)],
      ["Tag", (total) => (total.tag === null ? muted("No tag") : badge(total.tag))],
      ["Downlinks", (total) => volume(total, "downlink"), "number"],
      ["Uplinks", (total) => volume(total, "uplink"), "number"],
    ],
    empty("Nothing delivered", "No packet was delivered on these days."),
  );
  const [first] = totals;
  return card("By tag", list, first && muted(`${time(first.start)} to ${time(first.end)} UTC`));
}

/**
 * The query of the fields that are not empty.
 * @param {Record<string, string>} values
 */
function query(values) {
  return String(new URLSearchParams(Object.entries(values).filter(([, value]) => value)));
}

/** @type {Page} */
export async function usagePage(view) {
  const given = (/** @type {string} */ name) => view.query.get(name) ?? "";
  /** @type {Partner[]} */
  const partners = await getAll("/admin/v1/partners");
  const partner = select([["", "All"], ...partners.map(({ id }) => id)], given("partner"));
  const from = input({ type: "date", value: given("from") });
  const to = input({ type: "date", value: given("to") });
  const zone = input({ value: given("time_zone"), placeholder: "UTC" });
  const show = () => {
    const days = { from: from.value, to: to.value, time_zone: zone.value.trim() };
    return view.go(`#/usage?${query({ partner: partner.value, ...days })}`);
  };
  const search = form(
    [field("Partner", partner), field("From", from), field("To", to), field("Time zone", zone)],
    { Show: show },
    "inline card",
  );

  const path = "/admin/v1/tag-usage" + (given("partner") && url`/${given("partner")}`);
  const days = query({ from: given("from"), to: given("to"), time_zone: given("time_zone") });
  const summary = "This month's, unless you choose days. A packet counts under each of its tags.";
  return [
    heading("Usage", summary),
    search,
    await getAll(days ? `${path}?${days}` : path).then(totalsCard, failure),
  ];
}
