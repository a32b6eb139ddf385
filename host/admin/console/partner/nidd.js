// Forms that call the sandbox's NIDD API, as the partner's own server would.

import { request, send, url } from "../lib/api.js";
import { box, fill, html } from "../lib/dom.js";
import { base64, count } from "../lib/format.js";
import { field, form, input } from "../lib/forms.js";
import { disclosure, notice } from "../lib/widgets.js";

/** @import { View } from "../lib/view.js" */
/** @import { Sandbox } from "./types.js" */

/** Notifications for this destination go only to the sandbox's inbox. */
const INBOX = "https://inbox.invalid/";

/** @param {Sandbox} sandbox */
const configurations = (sandbox) => url`/sandbox/3gpp-nidd/v1/${sandbox.partner}/configurations`;

/** @param {string} name */
const identity = (name) => (name.includes("@") ? { externalId: name } : { msisdn: name });

/**
 * A name that the SLA covers, to start from.
 * @param {Sandbox} sandbox
 */
function example({ sla, draft }) {
  const patterns = [(draft ?? sla).devices].flat().map(String);
  return patterns.find((it) => it.includes("@"))?.replaceAll("*", "meter-1");
}

/**
 * @param {View} view
 * @param {Sandbox} sandbox
 */
export function configureForm(view, sandbox) {
  const name = input({
    required: true,
    placeholder: example(sandbox) ?? "External identifier or MSISDN",
  });
  const configure = async () => {
    const body = { ...identity(name.value.trim()), notificationDestination: INBOX };
    await send("POST", configurations(sandbox), body).finally(() => view.refresh());
    name.value = "";
  };
  // A revoked device loses its configuration, and so its card and the buttons on it.
  const authorize = async () => {
    await send("POST", url`/sandbox/v1/devices/${name.value.trim()}`, { action: "authorize" });
    return notice("good", "The HSS authorizes it, so it can be added.");
  };
  return form(
    field("New device", name),
    { "Add device": configure, Reauthorize: authorize },
    "inline",
  );
}

/**
 * @param {View} view
 * @param {Sandbox} sandbox
 * @param {HTMLSelectElement} device Its options' values are configurations' ids.
 */
export function sendForm(view, sandbox, device) {
  const data = input({ required: true });
  const latency = input({ type: "number", min: 0, placeholder: "The SLA's" });
  const priority = input({ type: "number", placeholder: "0" });
  const size = html("small", {}, "Text, sent as UTF-8");
  const bytes = () => new TextEncoder().encode(data.value);
  data.addEventListener("input", () => fill(size, count(bytes().length, "bytes")));
  const message = field("Data", data);
  message.append(size);

  const name = () => device.selectedOptions[0].text;
  const downlink = async () => {
    const path = `${configurations(sandbox)}/${device.value}/downlink-data-deliveries`;
    const response = await request("POST", path, {
      ...identity(name()),
      data: base64(bytes()),
      ...(latency.value && { maximumLatency: latency.valueAsNumber }),
      ...(priority.value && { priority: priority.valueAsNumber }),
    });
    const { deliveryStatus } = await response.json();
    const status = html("strong", {}, `${response.status} `);
    return notice(response.status === 200 ? "good" : "info", status, deliveryStatus);
  };
  const uplink = async () => {
    await send("POST", url`/sandbox/v1/devices/${name()}`, {
      action: "send",
      data: data.value,
    });
    return notice("info", "The device has sent it. The timeline shows what became of it.");
  };
  const options = box(
    "halves",
    field("Longest wait, in seconds", latency),
    field("Priority", priority),
  );
  return form([field("Device", device), message, disclosure("Downlink options", options)], {
    "Send downlink": () => downlink().finally(() => view.refresh()),
    "Send uplink": () => uplink().finally(() => view.refresh()),
  });
}
