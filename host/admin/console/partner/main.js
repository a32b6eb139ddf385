// The partner's console.

import { reach } from "../lib/api.js";
import { field, input } from "../lib/forms.js";
import { start } from "../lib/shell.js";
import { balancesPage } from "./balances.js";
import { rulesPage } from "./rules.js";
import { sandboxPage } from "./sandbox.js";
import { runPage, scenariosPage } from "./scenarios.js";
import { timelinePage } from "./timeline.js";
import { usagePage } from "./usage.js";

/**
 * @param {string} id
 * @param {string} secret
 * @returns {Promise<string>}
 */
async function obtainToken(id, secret) {
  const grant = { grant_type: "client_credentials", client_id: id, client_secret: secret };
  const response = await reach("/oauth2/token", {
    method: "POST",
    body: new URLSearchParams(grant),
  });
  if (response.status === 401) throw new Error("The id or the secret is wrong.");
  if (!response.ok) throw new Error(`The host answered with status ${response.status}.`);
  return (await response.json()).access_token;
}

start({
  title: "Partner console",
  sections: {
    usage: { label: "SLA and usage", page: usagePage },
    balances: { label: "Balances", page: balancesPage },
    sandbox: { label: "Sandbox", page: sandboxPage },
    timeline: { label: "Timeline", page: timelinePage },
    scenarios: { label: "Scenarios", page: scenariosPage, detail: runPage },
    rules: { label: "Draft rules", page: rulesPage },
  },
  credentials() {
    const id = input({ required: true, autocomplete: "username" });
    const secret = input({ type: "password", required: true, autocomplete: "current-password" });
    return {
      fields: [field("Partner id", id, "Your scsAsId."), field("Secret", secret)],
      token: () => obtainToken(id.value.trim(), secret.value),
    };
  },
});
