// Writes a revision, and replays it, shadows it or puts it in force.

import { getAll, send, url } from "../lib/api.js";
import { box } from "../lib/dom.js";
import { digest } from "../lib/format.js";
import {
  checkbox,
  editor,
  field,
  form,
  input,
  names,
  parsed,
  select,
  toast,
} from "../lib/forms.js";
import { card, disclosure, heading } from "../lib/widgets.js";
import { ifMatch, note } from "./change.js";
import { replay } from "./replay.js";

/** @import { Page } from "../lib/view.js" */
/** @import { Module, Revision } from "./types.js" */

/**
 * @param {Revision | undefined} base
 * @param {string | undefined} preferred A module's digest.
 * @param {Module[]} modules
 * @param {string[]} others The rest of the chain.
 */
function controls(base, preferred, modules, others) {
  const builtIn = ["barring", "rules", "standard"];
  const sources = new Map(builtIn.map((name) => [name, `${name} (built in)`]));
  for (const it of modules) {
    sources.set(it.digest, `${digest(it.digest)} (${it.policies.join(", ") || "not in use"})`);
  }
  if (base && !sources.has(base.module)) sources.set(base.module, digest(base.module));
  const module = select([...sources], preferred);
  const settings = editor(base?.settings ?? {});
  const limits = editor(base?.limits ?? {});
  const partners = input({ value: base?.partners?.join(", "), placeholder: "All" });
  const onError = select(
    [
      ["deny", "Deny the request"],
      ["skip", "Skip this policy"],
    ],
    base?.on_error,
  );
  const before = select([["", "Its present place, or last"], ...others]);
  const reuse = input({ checked: base?.reuse });
  // An empty list means nobody, which an empty field must not turn into everybody.
  const unnamed = base?.partners?.length === 0 ? [] : null;
  if (unnamed) partners.placeholder = "None";
  return {
    module: field("Module", module),
    rest: [
      field("Settings", settings),
      disclosure("Scope, place and limits", [
        box("halves", field("Partners", partners), field("In front of", before)),
        box("halves", field("Limits", limits), field("On error", onError)),
        checkbox("Keep instances between one partner's requests", reuse),
      ]),
    ],
    read: () => ({
      module: module.value,
      settings: parsed(settings),
      limits: parsed(limits),
      partners: names(partners).length > 0 ? names(partners) : unnamed,
      on_error: onError.value,
      reuse: reuse.checked,
      before: before.value || null,
    }),
  };
}

/** @type {Page} */
export async function changePage(view) {
  const policy = view.query.get("policy") ?? "";
  /** @type {[Revision[], Module[], Revision[]]} */
  const [chain, modules, revisions] = await Promise.all([
    getAll("/admin/v1/policies"),
    getAll("/admin/v1/modules"),
    policy ? getAll(url`/admin/v1/policies/${policy}/revisions`) : [],
  ]);
  const present = chain.find((it) => it.name === policy);
  const from = Number(view.query.get("from"));
  const base = revisions.find((it) => it.revision === from) ?? present ?? revisions.at(-1);
  const others = chain.filter((it) => it !== present).map((it) => it.name);
  const { module, rest, read } = controls(
    base,
    view.query.get("module") ?? base?.module,
    modules,
    others,
  );
  const name = input({ value: policy, required: true, readonly: policy !== "" });
  const { fields, query } = note();
  const path = () => url`/admin/v1/policies/${name.value}`;
  const fresh = { "If-None-Match": "*" };

  const body = form([box("halves", field("Name", name), module), ...rest, box("halves", fields)], {
    Replay: () => replay({ policy: name.value, candidate: read() }),
    async "Start a shadow"() {
      await send("PUT", `${path()}/rollout${query()}`, { candidate: read() }, fresh);
      await view.go("#/rollout");
    },
    async "Put in force"() {
      await send("PUT", path() + query(), read(), present ? ifMatch(present.revision) : fresh);
      await view.go(url`#/policies/${name.value}`);
      toast("The change is in force.");
    },
  });
  const advice =
    "Replay it on past traffic, shadow it on live traffic, or put it in force at once.";
  return [
    heading(policy ? `Change ${policy}` : "New revision", advice),
    card(base ? `From revision ${base.revision}` : "A new policy", body),
  ];
}
