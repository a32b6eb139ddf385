// One visit to a page: its address, and the polling that ends when the user leaves.

import { box, fill, refill } from "./dom.js";
import { failure } from "./widgets.js";

/** @import { Content } from "./dom.js" */
/** @typedef {(view: View) => Promise<Content>} Page */

export const POLL_SECONDS = 2;

export class View {
  /** @type {(() => Promise<void>)[]} */
  #updates = [];
  closed = false;

  /**
   * @param {string} fragment Such as `#/partners/acme?limit=10`.
   * @param {() => Promise<void>} reload Draws the whole page again.
   */
  constructor(fragment, reload) {
    const [path, query] = fragment.replace(/^#\/?/, "").split("?");
    const [section, subject] = path.split("/");
    this.section = section;
    this.subject = new URLSearchParams(`it=${subject ?? ""}`).get("it") ?? "";
    this.query = new URLSearchParams(query);
    this.reload = reload;
  }

  /**
   * A part of the page that follows the host. If a poll fails, what was last known stays in sight.
   * @template Data
   * @param {() => Promise<Data>} load
   * @param {(data: Data) => Content} draw
   */
  async live(load, draw) {
    const [trouble, content] = [box("outcome"), box("stack")];
    let [shown, latest] = ["", 0];
    const show = async () => {
      const turn = ++latest;
      const data = await load();
      const text = JSON.stringify(data);
      if (turn !== latest || text === shown) return;
      shown = text;
      refill(content, draw(data));
    };
    const update = () =>
      show().then(
        () => fill(trouble),
        (error) => fill(trouble, failure(error)),
      );
    const poll = async () => {
      if (this.closed) return;
      if (!document.hidden) await update();
      setTimeout(poll, POLL_SECONDS * 1000);
    };
    await show();
    this.#updates.push(update);
    setTimeout(poll, POLL_SECONDS * 1000);
    return box("stack", trouble, content);
  }

  /** Updates the live parts now, and leaves forms as they are. */
  async refresh() {
    await Promise.all(this.#updates.map((update) => update()));
  }

  /** @param {string} fragment */
  async go(fragment) {
    if (location.hash === fragment) await this.reload();
    else location.hash = fragment;
  }
}
