// Forms, and the dialogs and messages that go with a change.

import { box, fill, html } from "./dom.js";
import { failure, notice } from "./widgets.js";

/** @import { Attributes, Content } from "./dom.js" */

const TOAST_MILLISECONDS = 5000;

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {string} [hint]
 */
export function field(label, control, hint) {
  control.setAttribute("aria-label", label);
  if (hint) control.setAttribute("aria-description", hint);
  return html("label", { class: "field" }, label, control, hint && html("small", {}, hint));
}

/** @param {Attributes} attributes */
export function input(attributes = {}) {
  return html("input", { autocomplete: "off", spellcheck: "false", ...attributes });
}

/**
 * @param {string} label
 * @param {HTMLInputElement} control
 */
export function checkbox(label, control) {
  control.type = "checkbox";
  return html("label", { class: "row" }, control, label);
}

/**
 * @param {(string | [value: string, label: string])[]} choices
 * @param {string | null} [chosen]
 */
export function select(choices, chosen) {
  const options = choices.map((choice) => {
    const [value, label] = typeof choice === "string" ? [choice, choice] : choice;
    return html("option", { value, selected: value === chosen }, label);
  });
  return html("select", {}, options);
}

/** @param {unknown} content Text, or a value to show as JSON. */
export function editor(content) {
  const text = typeof content === "string" ? content : JSON.stringify(content, null, 2);
  const rows = Math.min(22, text.split("\n").length + 2);
  return html("textarea", { rows, spellcheck: "false", required: true }, text);
}

/** @param {HTMLTextAreaElement | HTMLInputElement} control */
export function parsed(control) {
  try {
    return JSON.parse(control.value);
  } catch (cause) {
    control.focus();
    throw new Error(`${control.ariaLabel} is not valid JSON. ${cause}`, { cause });
  }
}

/** @param {HTMLInputElement} control Names, between commas or spaces. */
export function names(control) {
  return control.value.split(/[\s,]+/).filter(Boolean);
}

/**
 * What an action returns or throws is shown under the form. Enter takes the first action.
 * @param {Content} fields
 * @param {Record<string, () => Promise<Content | void> | void>} actions By their buttons' labels.
 * @param {string} classes
 */
export function form(fields, actions, classes = "stack") {
  const outcome = box("outcome stack");
  const buttons = Object.keys(actions).map((label, index) =>
    html("button", { class: index === 0 && "primary", value: label }, label),
  );
  const element = html("form", { class: classes }, fields, box("row", buttons), outcome);
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    const { value } = buttons.find((it) => it === event.submitter) ?? buttons[0];
    try {
      fill(outcome, (await actions[value]()) ?? null);
    } catch (error) {
      fill(outcome, failure(error));
    }
    element.ariaBusy = null;
  });
  return element;
}

/** @param {string | HTMLElement} message A string tells of a success. */
export function toast(message) {
  const element = typeof message === "string" ? notice("good", message) : message;
  document.querySelector(".toasts")?.replaceChildren(element);
  setTimeout(() => element.remove(), TOAST_MILLISECONDS);
}

/**
 * @param {string} label
 * @param {() => unknown} action
 * @param {string} [classes]
 */
export function button(label, action, classes) {
  const click = async () => {
    try {
      await action();
    } catch (error) {
      toast(failure(error));
    }
  };
  return html("button", { type: "button", class: classes, click }, label);
}

/**
 * A form in a dialog, which closes once its action has succeeded.
 * @param {string} title
 * @param {Content} fields
 * @param {string} label
 * @param {() => Promise<unknown>} action
 */
export function ask(title, fields, label, action) {
  const dialog = html("dialog", { "aria-label": title, close: () => dialog.remove() });
  const body = form(fields, { [label]: () => action().then(() => dialog.close()) });
  body.querySelector("button.primary")?.after(button("Cancel", () => dialog.close()));
  fill(dialog, html("h2", {}, title), body);
  document.body.append(dialog);
  dialog.showModal();
}
