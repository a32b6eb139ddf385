// Wasm modules, and their upload.

import { getAll, send, url } from "../lib/api.js";
import { box } from "../lib/dom.js";
import { base64, digest, number } from "../lib/format.js";
import { field, form, input } from "../lib/forms.js";
import { card, code, empty, heading, link, muted, notice, table } from "../lib/widgets.js";

/** @import { Page, View } from "../lib/view.js" */
/** @import { Module } from "./types.js" */

/** @param {File} file A signature, or cosign's bundle. The host reads either. */
async function signatureIn(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  try {
    // A whole bundle could be too long for a header.
    return JSON.parse(await file.text()).messageSignature.signature ?? base64(bytes);
  } catch {
    return base64(bytes);
  }
}

/** @param {View} view */
function uploadForm(view) {
  const module = input({ type: "file", accept: ".wasm", required: true });
  const signature = input({ type: "file" });
  const fields = [
    field("Wasm component", module),
    field("Signature", signature, "Or cosign's bundle. Needed only with trusted keys."),
  ];
  return form(fields, {
    async Upload() {
      const signed = signature.files?.[0];
      const stored = await send("POST", "/admin/v1/modules", module.files?.[0], {
        "Content-Type": "application/wasm",
        ...(signed && { "Scef-Signature": await signatureIn(signed) }),
      });
      await view.refresh();
      const text = `Stored ${digest(stored.digest)}, which decides ${stored.interfaces.join(", ")}. `;
      return notice(
        "good",
        text,
        link(url`#/change?module=${stored.digest}`, "Make a policy of it"),
      );
    },
  });
}

/** @param {Module[]} modules */
function list(modules) {
  return table(
    modules,
    [
      ["SHA-256", (it) => code(digest(it.digest))],
      ["Size", (it) => `${number(it.size / 1024)} KiB`, "number"],
      ["In force as", (it) => it.policies.join(", ") || muted("Not in use")],
      ["", (it) => link(url`#/change?module=${it.digest}`, "New policy"), "number"],
    ],
    empty("No modules", "Build one with scef policy build, and upload it here."),
  );
}

/** @type {Page} */
export async function modulesPage(view) {
  const stored = await view.live(() => getAll("/admin/v1/modules"), list);
  return [
    heading("Modules", "The code of policies. An upload changes no rule until a policy uses it."),
    box("split", card("Stored", stored), card("Upload", uploadForm(view))),
  ];
}
