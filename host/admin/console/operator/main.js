// The operator's console.

import { field, input } from "../lib/forms.js";
import { start } from "../lib/shell.js";
import { balancesPage } from "./balances.js";
import { decisionPage, decisionsPage } from "./decisions.js";
import { changePage } from "./definition.js";
import { devicesPage } from "./devices.js";
import { modulesPage } from "./modules.js";
import { partnerPage, partnersPage } from "./partners.js";
import { peersPage } from "./peers.js";
import { chainPage, policyPage } from "./policies.js";
import { rolloutPage } from "./rollout.js";
import { rulesPage } from "./rules.js";
import { tablePage, tablesPage } from "./tables.js";
import { trafficPage } from "./traffic.js";
import { usagePage } from "./usage.js";

start({
  title: "Operator console",
  sections: {
    traffic: { label: "Traffic", page: trafficPage },
    peers: { label: "Peers", page: peersPage },
    partners: { label: "Partners", page: partnersPage, detail: partnerPage },
    devices: { label: "Devices", page: devicesPage },
    usage: { label: "Usage", page: usagePage },
    balances: { label: "Balances", page: balancesPage },
    policies: { label: "Policies", page: chainPage, detail: policyPage },
    rules: { label: "Rules", page: rulesPage, detail: rulesPage },
    tables: { label: "Tables", page: tablesPage, detail: tablePage },
    modules: { label: "Modules", page: modulesPage },
    change: { label: "New revision", page: changePage },
    rollout: { label: "Rollout", page: rolloutPage },
    decisions: { label: "Decisions", page: decisionsPage, detail: decisionPage },
  },
  credentials() {
    const token = input({ type: "password", required: true, pattern: "\\s*[!-~]+\\s*" });
    return {
      fields: field("Admin token", token, "It is in the file that admin.token_file names."),
      token: async () => token.value.trim(),
    };
  },
});
