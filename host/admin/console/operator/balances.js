// A partner's balances, and topping them up or resetting them.

import { getAll, send, url } from "../lib/api.js";
import { balanceList, filters, left, owner } from "../lib/balances.js";
import { html } from "../lib/dom.js";
import { ask, button, field, form, input, select, toast } from "../lib/forms.js";
import { empty, heading, link } from "../lib/widgets.js";

/** @import { Balance } from "../lib/types.js" */
/** @import { Page, View } from "../lib/view.js" */
/** @import { Partner } from "./types.js" */

/** `crypto.randomUUID` is missing on a page that comes over plain HTTP. */
function randomId() {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/**
 * What a request calls a limit. The audit log reads best with its name, if no other has that.
 * @param {Balance} balance
 * @param {Balance[]} all
 */
function limitOf({ name, device, reference }, all) {
  const namesakes = all.filter((other) => other.name === name && other.device === device);
  return namesakes.length === 1 ? name : reference;
}

/**
 * Asks for a top-up or a reset. A dialog has one id, so sending it again after a lost answer is safe.
 * @param {View} view
 * @param {string} partner
 * @param {Balance} balance
 * @param {Balance[]} all
 * @param {"Top up" | "Reset"} action
 */
function adjust(view, partner, balance, all, action) {
  const id = randomId();
  const isTopUp = action === "Top up";
  const amount = input({ type: "number", required: true, min: 1, max: Number.MAX_SAFE_INTEGER });
  const reason = input({ maxlength: 250 });
  const lasts = balance.period ? `until the ${balance.period} ends` : `for ${balance.window}`;
  const effect = isTopUp ? `The top-up lasts ${lasts}.` : "Its usage goes to 0, and top-ups stay.";
  const fields = [
    html("p", {}, `${owner(balance)}: ${left(balance)}. ${effect}`),
    isTopUp && field("Amount", amount, `In ${balance.unit}.`),
    field("Reason", reason, "For the audit log."),
  ];

  ask(`${action} ${balance.name}`, fields, action, async () => {
    const path = url`/admin/v1/partners/${partner}/${isTopUp ? "credits" : "resets"}`;
    /** @type {Balance} */
    const after = await send("POST", path + (reason.value && url`?reason=${reason.value}`), {
      id,
      device: balance.device ?? undefined,
      limit: limitOf(balance, all),
      amount: isTopUp ? amount.valueAsNumber : undefined,
    });
    await view.refresh();
    toast(`${after.name} has ${left(after)}.`);
  });
}

/** @type {Page} */
export async function balancesPage(view) {
  const title = heading("Balances", "What is left of each limit, and top-ups.");
  /** @type {Partner[]} */
  const partners = await getAll("/admin/v1/partners");
  const ids = partners.map((partner) => partner.id);
  if (ids.length === 0) {
    return [title, empty("No partners yet", link("#/partners", "Add a partner first."))];
  }

  const id = view.query.get("partner") ?? ids[0];
  const chosen = select(ids, id);
  const { fields, search } = filters(view);
  const find = () => search(["partner", chosen.value]);
  const list = await balanceList(view, url`/admin/v1/partners/${id}/balances`, (balance, all) => [
    !balance.unlimited && button("Top up", () => adjust(view, id, balance, all, "Top up")),
    button("Reset", () => adjust(view, id, balance, all, "Reset")),
  ]);
  return [title, form([field("Partner", chosen), fields], { Find: find }, "inline card"), list];
}
