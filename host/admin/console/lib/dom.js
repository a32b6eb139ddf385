// Builds elements. A string always becomes a text node, so nothing that a user wrote is parsed.

/** @typedef {Node | string | number | false | null | undefined} Leaf */
/** @typedef {Leaf | (Leaf | Leaf[])[]} Content */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: Event) => void)>} Attributes */

/**
 * Replaces an element's children. `false`, `null` and `undefined` are left out.
 * @param {Element} element
 * @param {Content[]} children
 */
export function fill(element, ...children) {
  const present = children.flat(2).filter((it) => it !== false && it !== null && it !== undefined);
  element.replaceChildren(...present.map((it) => (it instanceof Node ? it : String(it))));
}

/**
 * @template {Element} T
 * @param {T} element
 * @param {Attributes} attributes A function listens for the event of that name.
 * @param {Content[]} children
 */
function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== undefined) element.setAttribute(name, String(value));
  }
  fill(element, ...children);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Content[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Content[]} children
 */
export function svg(tag, attributes, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @param {string} classes
 * @param {Content[]} children
 */
export function box(classes, ...children) {
  return html("div", { class: classes }, ...children);
}

/**
 * Like `fill`, but the keyboard's focus and any open disclosures stay where they were.
 * @param {Element} element
 * @param {Content} content
 */
export function refill(element, content) {
  const controls = () => [...element.querySelectorAll("a, button, summary")];
  const focused = controls().findIndex((it) => it === document.activeElement);
  const open = [...element.querySelectorAll("details")].filter((it) => it.open);
  const keys = new Set(open.map((it) => it.dataset.key));
  fill(element, content);
  for (const details of element.querySelectorAll("details")) {
    if (keys.has(details.dataset.key)) details.open = true;
  }
  const successor = controls()[focused];
  if (successor instanceof HTMLElement) successor.focus({ preventScroll: true });
}
