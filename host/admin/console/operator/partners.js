// Partners, their SLAs and their usage.

import { get, getAll, request, send, url } from "../lib/api.js";
import { box } from "../lib/dom.js";
import { ask, button, editor, field, form, input, parsed, toast } from "../lib/forms.js";
import { chips, terms } from "../lib/sla.js";
import { card, empty, heading, link, muted, table } from "../lib/widgets.js";
import { replay } from "./replay.js";
import { volume } from "./usage.js";
import { warnings } from "./warnings.js";

/** @import { Page, View } from "../lib/view.js" */
/** @import { Partner, Total } from "./types.js" */

const DEVICES_SHOWN = 50;

/** @param {string} [address] */
function alertsField(address = "") {
  const control = input({ type: "url", value: address, placeholder: "https://…" });
  const hint = "It gets a POST when usage reaches a threshold of the SLA. It may be empty.";
  return { element: field("Alerts address", control, hint), value: () => control.value || null };
}

/** @param {View} view */
function addPartner(view) {
  const id = input({ required: true });
  const secret = input({ type: "password", required: true, autocomplete: "new-password" });
  const sla = editor({ apis: ["nidd"], devices: ["*@partner.example"] });
  const alerts = alertsField();
  const fields = [
    field("Partner id", id, "Its scsAsId, and its OAuth2 client id."),
    field("Secret", secret, "The host keeps only a hash, so note it now."),
    field("SLA", sla),
    alerts.element,
  ];
  ask("Add a partner", fields, "Add", async () => {
    const body = { secret: secret.value, sla: parsed(sla), alerts: alerts.value() };
    await send("PUT", url`/admin/v1/partners/${id.value}`, body, { "If-None-Match": "*" });
    await view.go(url`#/partners/${id.value}`);
  });
}

/** @type {Page} */
export async function partnersPage(view) {
  /** @type {[Partner[], Total[]]} */
  const [partners, totals] = await Promise.all([
    getAll("/admin/v1/partners"),
    getAll("/admin/v1/usage"),
  ]);
  const usage = new Map(totals.map((it) => [it.partner, it]));
  const list = table(
    partners,
    [
      ["Partner", (it) => link(url`#/partners/${it.id}`, it.id)],
      ["APIs", (it) => chips(it.sla.apis)],
      ["Devices", (it) => chips(it.sla.devices)],
      ["Downlinks", (it) => volume(usage.get(it.id), "downlink"), "number"],
      ["Uplinks", (it) => volume(usage.get(it.id), "uplink"), "number"],
    ],
    empty("No partners yet", "Add one to give it a secret and an SLA."),
  );
  const add = button("Add a partner", () => addPartner(view), "primary");
  return [
    heading("Partners", "Who may use the T8 APIs, and on what terms.", add),
    card("All partners", list, muted("Delivered since the first start")),
  ];
}

/**
 * @param {View} view
 * @param {Partner} partner
 * @param {string} version The ETag, so that nobody else's edit is overwritten.
 */
function slaForm(view, { id, sla }, version) {
  const text = editor(sla);
  return form(
    field("SLA", text, "A replay shows what this would have changed, and saves nothing."),
    {
      async "Save SLA"() {
        await send(
          "PUT",
          url`/admin/v1/partners/${id}`,
          { sla: parsed(text) },
          { "If-Match": version },
        );
        await view.reload();
        toast("The SLA is in force.");
      },
      Replay: () => replay({ partner: id, slas: { [id]: parsed(text) } }),
    },
  );
}

/** @param {Partner} partner */
function alertsForm({ id, alerts }) {
  const address = alertsField(alerts);
  return form(address.element, {
    async "Save address"() {
      await send("PUT", url`/admin/v1/partners/${id}`, { alerts: address.value() });
      toast(address.value() ? "Alerts go to this address." : "The address has been removed.");
    },
  });
}

/** @type {Page} */
export async function partnerPage(view) {
  const id = view.subject;
  const response = await request("GET", url`/admin/v1/partners/${id}`);
  /** @type {[Partner, Total[]]} */
  const [partner, totals] = await Promise.all([
    response.json(),
    get(url`/admin/v1/usage/${id}?limit=${DEVICES_SHOWN}`),
  ]);
  const usage = table(
    totals,
    [
      ["Device", (it) => link(url`#/devices?partner=${id}&name=${it.device ?? ""}`, it.device)],
      ["Downlinks", (it) => volume(it, "downlink"), "number"],
      ["Uplinks", (it) => volume(it, "uplink"), "number"],
    ],
    empty("Nothing delivered yet", "A device appears here after its first packet."),
  );
  const more = totals.length === DEVICES_SHOWN && muted(`The first ${DEVICES_SHOWN}, by name`);
  return [
    heading(id, "Its SLA and its usage.", [
      link(url`#/devices?partner=${id}`, "Its devices", "button"),
      link(url`#/usage?partner=${id}`, "Its usage by tag", "button"),
      link(url`#/balances?partner=${id}`, "Its balances", "button"),
      link(url`#/decisions?partner=${id}`, "Its decisions", "button"),
    ]),
    warnings(partner),
    box(
      "halves",
      box("stack", card("Terms", terms(partner.sla)), card("Usage", usage, more)),
      box(
        "stack",
        card("Edit", slaForm(view, partner, response.headers.get("ETag") ?? "")),
        card("Alerts", alertsForm(partner)),
      ),
    ),
  ];
}
