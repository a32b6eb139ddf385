// All of the partner's balances, in production or in its sandbox.

import { get, url } from "../lib/api.js";
import { balanceList, filters } from "../lib/balances.js";
import { field, form, select } from "../lib/forms.js";
import { heading } from "../lib/widgets.js";
import { trialNotice } from "./rules.js";

/** @import { Page } from "../lib/view.js" */
/** @import { Sandbox } from "./types.js" */

/** @type {[string, string][]} */
const PLACES = [
  ["production", "Production"],
  ["sandbox", "Sandbox"],
];

/** @type {Page} */
export async function balancesPage(view) {
  /** @type {Sandbox} */
  const sandbox = await get("/sandbox/v1");
  const isSandbox = view.query.get("in") === "sandbox";
  const place = select(PLACES, view.query.get("in"));
  const { fields, search } = filters(view);
  const find = () => search(["in", place.value]);
  const path = (isSandbox ? "/sandbox" : "") + url`/balances/v1/${sandbox.partner}`;
  return [
    heading("Balances", "What is left of each limit, for each of your devices."),
    isSandbox && trialNotice(sandbox),
    form([field("In", place), fields], { Find: find }, "inline card"),
    await balanceList(view, path),
  ];
}
