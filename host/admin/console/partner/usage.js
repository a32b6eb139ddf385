// The partner's SLA, and its usage against each limit.

import { get } from "../lib/api.js";
import { meter } from "../lib/devices.js";
import { box, html } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { terms } from "../lib/sla.js";
import { card, disclosure, empty, heading, json, link, muted } from "../lib/widgets.js";
import { trialNotice } from "./rules.js";

/** @import { Content } from "../lib/dom.js" */
/** @import { Device, Meter } from "../lib/types.js" */
/** @import { Page } from "../lib/view.js" */
/** @import { Sandbox } from "./types.js" */

/**
 * Each limit once, for the device that is nearest to it.
 * @param {Device[]} devices
 */
function fullest(devices) {
  /** @type {Map<string, {device: string, usage: Meter}>} */
  const found = new Map();
  for (const { device, meters } of devices) {
    for (const usage of meters) {
      const key = [
        usage.key,
        usage.direction,
        usage.scope,
        usage.unit,
        usage.window ?? usage.period,
        usage.limit,
      ].join();
      if (usage.used > (found.get(key)?.usage.used ?? -1)) found.set(key, { device, usage });
    }
  }
  return [...found.values()];
}

/**
 * @param {string} title
 * @param {"production" | "sandbox"} place
 * @param {Device[]} devices
 * @param {Content} advice For a partner with no devices there.
 */
function usageCard(title, place, devices, advice) {
  if (devices.length === 0) return card(title, empty("No devices yet", advice));
  const limits = fullest(devices).map(({ device, usage }) => {
    const shown = meter(usage);
    if (usage.scope === "device" && usage.used > 0)
      shown.append(html("small", {}, `Fullest: ${device}`));
    return shown;
  });
  const content = limits.length > 0 ? limits : muted("No limit applies.");
  const all = link(`#/balances?in=${place}`, "All balances");
  return card(title, content, muted(`Of ${count(devices.length, "devices")}`), all);
}

/** @type {Page} */
export async function usagePage(view) {
  /** @type {Sandbox} */
  const sandbox = await get("/sandbox/v1");
  const usage = await view.live(
    () => Promise.all([get("/sandbox/v1/live-usage"), get("/sandbox/v1/devices")]),
    ([live, simulated]) =>
      box(
        "halves",
        usageCard("Live usage", "production", live, "It appears once you configure a device."),
        usageCard("Sandbox usage", "sandbox", simulated, link("#/sandbox", "Add a device.")),
      ),
  );
  return [
    heading("SLA and usage", `What ${sandbox.partner} may do, and how near it is to each limit.`),
    trialNotice(sandbox),
    usage,
    card("Your SLA", [terms(sandbox.sla), disclosure("As JSON", json(sandbox.sla))]),
  ];
}
