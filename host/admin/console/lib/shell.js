// What surrounds the pages: signing in, navigation and the theme.

import { session } from "./api.js";
import { box, fill, html, svg } from "./dom.js";
import { button, form } from "./forms.js";
import { View } from "./view.js";
import { failure, heading, link, muted, notice } from "./widgets.js";

/** @import { Content } from "./dom.js" */
/** @import { Page } from "./view.js" */

/**
 * @typedef {object} Console
 * @property {string} title
 * @property {Record<string, {label: string, page: Page, detail?: Page}>} sections The first is home.
 * @property {() => {fields: Content, token: () => Promise<string>}} credentials
 */

const THEME = "scef.theme";

/** @param {string} title */
function brand(title) {
  const waves =
    "M16 14v11M11.5 10a6 6 0 0 0 0 8M20.5 10a6 6 0 0 1 0 8M8 7a11 11 0 0 0 0 14M24 7a11 11 0 0 1 0 14";
  const mark = svg("svg", { viewBox: "0 0 32 32", "aria-hidden": "true" }, [
    svg("rect", { width: 32, height: 32, rx: 8 }),
    svg("path", { d: waves }),
  ]);
  return box("brand", mark, box("", html("strong", {}, "scef"), html("small", {}, title)));
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const dark = matchMedia("(prefers-color-scheme: dark)").matches;
  const present = dataset.theme ?? (dark ? "dark" : "light");
  dataset.theme = present === "dark" ? "light" : "dark";
  localStorage.setItem(THEME, dataset.theme);
}

/** A link's token must not stay in the address bar or the history. */
function takeToken() {
  if (!location.hash.startsWith("#token=")) return;
  session.begin(
    new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token") ?? "",
  );
  history.replaceState(null, "", location.pathname);
}

/** @param {Console} console */
export function start({ title, sections, credentials }) {
  const toasts = html("div", { class: "toasts", "aria-live": "polite" });
  /** @type {View | undefined} */
  let current;

  /** @param {Content} [message] */
  function signOut(message) {
    session.end();
    if (current) current.closed = true;
    const { fields, token } = credentials();
    const signIn = async () => {
      session.begin(await token());
      await show();
    };
    const body = [
      brand(title),
      html("h1", {}, "Sign in"),
      message,
      form(fields, { "Sign in": signIn }),
    ];
    fill(document.body, html("main", { class: "sign-in card stack" }, ...body));
    document.title = `Sign in · scef ${title.toLowerCase()}`;
    document.querySelector("input")?.focus();
  }

  /** @param {string} active */
  function sidebar(active) {
    const links = Object.entries(sections).map(([name, { label }]) =>
      html("a", { href: `#/${name}`, "aria-current": name === active && "page" }, label),
    );
    const footer = html("footer", {}, [
      button("Switch theme", switchTheme),
      button("Sign out", () => signOut()),
      muted("Times are in UTC"),
    ]);
    return html("aside", {}, brand(title), html("nav", { "aria-label": "Pages" }, links), footer);
  }

  async function show() {
    takeToken();
    if (!session.token()) return signOut();
    if (current) current.closed = true;
    const view = (current = new View(location.hash, show));
    const name = Object.hasOwn(sections, view.section) ? view.section : Object.keys(sections)[0];
    const { label, page, detail } = sections[name];
    document.body.ariaBusy = "true";
    const content = await (view.subject && detail ? detail : page)(view).catch((error) => [
      heading(label, "This page could not be loaded."),
      failure(error),
      box("row", button("Try again", show), view.subject && link(`#/${name}`, `Back to ${label}`)),
    ]);
    document.body.ariaBusy = null;
    if (view.closed) return;
    fill(
      document.body,
      box("frame", sidebar(name), html("main", { class: "stack" }, content)),
      toasts,
    );
    document.title = `${view.subject || label} · scef ${title.toLowerCase()}`;
    document.querySelector("h1")?.focus();
  }

  const theme = localStorage.getItem(THEME);
  if (theme) document.documentElement.dataset.theme = theme;
  session.onRejected = () => {
    if (session.token())
      signOut(notice("bad", "The host does not accept this token. Sign in again."));
  };
  addEventListener("hashchange", show);
  show();
}
