// A partner's devices, and one device's state and buffer.

import { get, getAll, url } from "../lib/api.js";
import { buffer, meters, state } from "../lib/devices.js";
import { box } from "../lib/dom.js";
import { time } from "../lib/format.js";
import { field, form, input, select } from "../lib/forms.js";
import { card, code, empty, facts, heading, link, muted, table } from "../lib/widgets.js";

/** @import { Device } from "../lib/types.js" */
/** @import { Page } from "../lib/view.js" */
/** @import { Partner } from "./types.js" */

/** The host lists no more. */
const MOST = 64;

/**
 * @param {string} partner
 * @param {Device} device
 */
function details(partner, device) {
  const known = facts([
    ["IMSI", device.imsi ?? "–"],
    ["Serving node", device.node ?? "–"],
    ["Configuration", code(device.configuration)],
    ["Expires", time(device.expires_at, "Never")],
  ]);
  const topUp = link(url`#/balances?partner=${partner}&device=${device.device}`, "Top up");
  return [
    box(
      "halves",
      card(device.device, known, state(device)),
      card("Meters", meters(device.meters), topUp),
    ),
    card("Buffer", buffer(device.buffer)),
  ];
}

/**
 * @param {string} partner
 * @param {Device[]} devices
 */
function list(partner, devices) {
  const rows = table(devices, [
    ["Device", (it) => link(url`#/devices?partner=${partner}&name=${it.device}`, it.device)],
    ["State", state],
    ["Serving node", (it) => it.node ?? "–"],
    ["Expires", (it) => time(it.expires_at, "Never"), "tight"],
    ["Buffered", (it) => it.buffer.length, "number"],
  ]);
  const more = devices.length >= MOST && muted(`The first ${MOST}. Find others by name.`);
  return card(`Configured by ${partner}`, rows, more);
}

/** @type {Page} */
export async function devicesPage(view) {
  const title = heading("Devices", "What the host knows of a device, and what waits for it.");
  /** @type {Partner[]} */
  const partners = await getAll("/admin/v1/partners");
  if (partners.length === 0) {
    return [title, empty("No partners yet", link("#/partners", "Add a partner first."))];
  }
  const [id, name] = [view.query.get("partner") ?? partners[0].id, view.query.get("name") ?? ""];
  const partner = select(
    partners.map((it) => it.id),
    id,
  );
  const wanted = input({ value: name, placeholder: "External identifier or MSISDN" });
  const search = form(
    [field("Partner", partner), field("Device", wanted)],
    { Find: () => view.go(url`#/devices?partner=${partner.value}&name=${wanted.value.trim()}`) },
    "inline card",
  );

  /** @returns {Promise<Device[]>} */
  const load = () => get(url`/admin/v1/partners/${id}/devices` + (name && url`?name=${name}`));
  const found = await view.live(load, (devices) => {
    if (devices.length > 0) {
      return name ? devices.map((device) => details(id, device)) : list(id, devices);
    }
    return empty("No such device", `${id} has no NIDD configuration${name && ` for ${name}`}.`);
  });
  return [title, search, found];
}
