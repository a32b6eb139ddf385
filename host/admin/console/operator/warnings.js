// What the host allows in an SLA or in settings, but doubts was meant.

import { html } from "../lib/dom.js";
import { code, notice } from "../lib/widgets.js";

/** @typedef {{path: string, message: string}} Warning */

/** @param {object | null} answer Any of the admin API's. */
export function warnings(answer) {
  const { warnings: all = [] } = /** @type {{warnings?: Warning[]}} */ (answer ?? {});
  return all.map(({ path, message }) =>
    notice("warn", html("strong", {}, "Warning. "), code(path), ` ${message}`),
  );
}
