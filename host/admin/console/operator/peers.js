// The Diameter peers.

import { getAll } from "../lib/api.js";
import { badge, card, empty, heading, muted, table } from "../lib/widgets.js";

/** @import { Page } from "../lib/view.js" */
/** @import { Peer } from "./types.js" */

/** @param {Peer[]} peers */
function draw(peers) {
  const list = table(
    peers,
    [
      ["Host", (it) => it.host],
      ["Role", (it) => it.role.toUpperCase()],
      ["Realm", (it) => it.realm],
      [
        "State",
        (it) => (it.connected ? badge("Connected", "good") : badge("Not connected", "bad")),
      ],
    ],
    empty("No peers", "List them under diameter.peers in the host's configuration."),
  );
  const connected = peers.filter((it) => it.connected).length;
  return card("Diameter", list, muted(`${connected} of ${peers.length} connected`));
}

/** @type {Page} */
export async function peersPage(view) {
  return [
    heading("Peers", "The network nodes in the host's configuration."),
    await view.live(() => getAll("/admin/v1/peers"), draw),
  ];
}
