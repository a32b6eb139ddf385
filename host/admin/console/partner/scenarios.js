// Writes and runs scenarios.

import { get, send, url } from "../lib/api.js";
import { bar } from "../lib/charts.js";
import { box } from "../lib/dom.js";
import { editor, field, form } from "../lib/forms.js";
import { badge, card, empty, heading, link, notice, table } from "../lib/widgets.js";
import { report } from "./report.js";
import { trialNotice } from "./rules.js";

/** @import { Page } from "../lib/view.js" */
/** @import { Run, Sandbox } from "./types.js" */

/** @returns {Promise<Run[]>} */
const load = () => get("/sandbox/v1/scenarios");

/** The last scenario that was run, so that it can be adjusted after its report has been read. */
const remembered = new Map();

/** @param {Sandbox} sandbox */
function example({ sla, draft }) {
  const pattern = [(draft ?? sla).devices]
    .flat()
    .map(String)
    .find((it) => it.includes("@"));
  return `name = "Hourly readings"
duration = "2d"

[[fleet]]
names = ${JSON.stringify((pattern ?? "*@partner.example").replaceAll("*", "meter-{n}"))}
count = 10
downlink = { size = 4, every = "1h" }
uplink = { size = 20, every = "6h" }
sleep = { awake = "5m", asleep = "55m" }

[expect]
max_refused = 0
`;
}

/** @param {Run} run */
function verdict(run) {
  if (run.error) return badge("Error", "bad");
  if (!run.report) return bar("Progress", run.progress, "info");
  return run.report.passed ? badge("Passed", "good") : badge("Failed", "bad");
}

/** @param {Run[]} runs */
function list(runs) {
  return table(
    [...runs].reverse(),
    [
      ["Scenario", (it) => link(url`#/scenarios/${it.id}`, it.name)],
      ["Result", verdict, "share"],
    ],
    empty("No runs yet", "Run the example to see whether its traffic fits your SLA."),
  );
}

/** @type {Page} */
export async function scenariosPage(view) {
  /** @type {Sandbox} */
  const sandbox = await get("/sandbox/v1");
  const text = editor(remembered.get(sandbox.partner) ?? example(sandbox));
  const run = async () => {
    remembered.set(sandbox.partner, text.value);
    const { id } = await send("POST", "/sandbox/v1/scenarios", { scenario: text.value });
    await view.go(url`#/scenarios/${id}`);
  };
  return [
    heading("Scenarios", "Play days of a fleet's traffic in virtual time."),
    trialNotice(sandbox),
    box(
      "split",
      card("New run", form(field("Scenario", text, "In TOML."), { Run: run })),
      card("Runs", await view.live(load, list)),
    ),
  ];
}

/** @type {Page} */
export async function runPage(view) {
  const find = async () => (await load()).find((it) => String(it.id) === view.subject) ?? null;
  const body = await view.live(find, (run) => {
    if (!run) return empty("No such run", "The sandbox keeps only its latest runs.");
    if (run.error) return notice("bad", run.error);
    return run.report ? report(run.report) : card(`Running ${run.name}`, verdict(run));
  });
  const back = link("#/scenarios", "All scenarios", "button");
  return [heading("Scenario report", "Whether this traffic fits the sandbox's rules.", back), body];
}
