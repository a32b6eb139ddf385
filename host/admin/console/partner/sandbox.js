// The sandbox's clock and devices.

import { get, send, url } from "../lib/api.js";
import { buffer, meters } from "../lib/devices.js";
import { box, fill, html } from "../lib/dom.js";
import { capital, payload, time } from "../lib/format.js";
import { ask, button, field, form, input, select } from "../lib/forms.js";
import { chips } from "../lib/sla.js";
import { badge, card, empty, facts, heading, link, muted } from "../lib/widgets.js";
import { configureForm, sendForm } from "./nidd.js";
import { trialNotice } from "./rules.js";
import { timeline } from "./timeline.js";

/** @import { Page, View } from "../lib/view.js" */
/** @import { Happening, Sandbox, SimulatedDevice } from "./types.js" */

const TONES = /** @type {const} */ ({
  awake: "good",
  asleep: "info",
  detached: "plain",
  unreachable: "bad",
});
const LATEST = 5;
const RADIO_TYPES = ["nb-iot", "lte-m", "eutran", "utran", "geran"];

/**
 * @param {SimulatedDevice} device
 * @param {(body: object) => Promise<void>} order
 */
function move({ device, network }, order) {
  const plmn = input({ required: true, value: network.plmn });
  const rat = select([...new Set([...RADIO_TYPES, network.rat])], network.rat);
  const fields = [
    field("Network", plmn, "Its MCC and MNC. The home network is 00101."),
    field("Radio type", rat),
  ];
  ask(`Move ${device}`, fields, "Move", async () => {
    await order({ action: "roam", plmn: plmn.value.trim() });
    if (rat.value !== network.rat) await order({ action: "radio", rat: rat.value });
  });
}

/**
 * @param {View} view
 * @param {SimulatedDevice} device
 * @param {string} now
 */
function deviceCard(view, device, now) {
  const { state, authorized, roaming, plmn, rat, received } = device.network;
  const actions = [
    ...(state === "detached" ? ["attach"] : [state === "awake" ? "sleep" : "wake", "detach"]),
    authorized ? "revoke" : "authorize",
  ];
  /** @param {object} body */
  const order = async (body) => {
    await send("POST", url`/sandbox/v1/devices/${device.device}`, body);
    await view.refresh();
  };
  const buttons = [
    ...actions.map((action) => button(capital(action), () => order({ action }), "small")),
    roaming
      ? button("Go home", () => order({ action: "roam", plmn: "home" }), "small")
      : button("Roam", () => order({ action: "roam", plmn: "00102" }), "small"),
    button("Network and radio", () => move(device, order), "small"),
  ];
  const packets = received.length > 0 ? chips(received.slice(-LATEST).map(payload)) : "Nothing yet";
  const content = [
    box("row", ...buttons),
    meters(device.meters, now),
    facts([
      ["Network", `${plmn}, on ${rat}`],
      ["Last received", packets],
      ["Expires", time(device.expires_at, "Never")],
    ]),
    device.buffer.length > 0 && [html("h3", {}, "Waiting in the buffer"), buffer(device.buffer)],
  ];
  return card(device.device, content, [
    roaming && badge("Roaming", "warn"),
    !authorized && badge("Not authorized", "bad"),
    badge(capital(state), TONES[state]),
  ]);
}

/** @param {View} view */
async function clockCard(view) {
  const length = input({ required: true, value: "1h" });
  /** @param {string} by */
  const advance = async (by) => {
    await send("POST", "/sandbox/v1/clock", { advance: by });
    await view.refresh();
  };
  const face = await view.live(
    () => get("/sandbox/v1"),
    (sandbox) => html("time", { class: "clock" }, time(sandbox.now)),
  );
  const steps = ["1m", "1h", "1d"].map((it) => button(`+${it}`, () => advance(it), "small"));
  const custom = form(
    field("Advance by", length),
    { Advance: () => advance(length.value) },
    "inline",
  );
  return card("Clock", [face, custom], steps);
}

/** @param {View} view */
function reset(view) {
  const effect = html(
    "p",
    {},
    "Its devices, usage and timeline are deleted. Production is not touched.",
  );
  ask("Reset the sandbox?", effect, "Reset", () => send("DELETE", "/sandbox/v1").then(view.reload));
}

/** @type {Page} */
export async function sandboxPage(view) {
  /** @type {Sandbox} */
  const sandbox = await get("/sandbox/v1");
  const target = html("select", { required: true });
  /** @returns {Promise<[SimulatedDevice[], Sandbox]>} */
  const load = () => Promise.all([get("/sandbox/v1/devices"), get("/sandbox/v1")]);
  const devices = view.live(load, ([all, { now }]) => {
    const ids = all.map((it) => it.configuration);
    if (ids.join() !== [...target.options].map((it) => it.value).join()) {
      const chosen = target.value;
      const options = all.map(({ device, configuration: value }) =>
        html("option", { value, selected: value === chosen }, device),
      );
      fill(target, options);
    }
    if (all.length > 0) return all.map((it) => deviceCard(view, it, now));
    return empty("No devices yet", "Add any device that your SLA covers. It needs no SIM card.");
  });
  const events = view.live(
    () => get("/sandbox/v1/timeline").then((/** @type {Happening[]} */ all) => all.slice(-LATEST)),
    timeline,
  );
  const [list, latest, clock] = await Promise.all([devices, events, clockCard(view)]);
  return [
    heading("Sandbox", "Production's rules, with a simulated network and a clock of your own.", [
      button("Reset", () => reset(view), "danger"),
    ]),
    trialNotice(sandbox),
    box(
      "split",
      box("stack", [
        card("Devices", configureForm(view, sandbox), muted("Each attaches once it is configured")),
        list,
        card("Latest events", latest, link("#/timeline", "See all")),
      ]),
      box("stack", clock, card("Send a packet", sendForm(view, sandbox, target))),
    ),
  ];
}
