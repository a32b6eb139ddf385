// Requests to the listener that served the page, with the session's token.

/** The listener's URL, with any path that a proxy puts before it, and no slash at the end. */
const ROOT = new URL("../..", import.meta.url).href.slice(0, -1);

// Behind a proxy, both consoles and several hosts may have one origin, and so one storage.
const TOKEN = `scef.token ${ROOT}`;

export const session = {
  token: () => sessionStorage.getItem(TOKEN),
  /** @param {string} token */
  begin: (token) => sessionStorage.setItem(TOKEN, token),
  end: () => sessionStorage.removeItem(TOKEN),
  /** Called when the host no longer takes the token. */
  onRejected: () => {},
};

/** An answer that is not a success. */
export class Problem extends Error {
  /**
   * @param {number} status
   * @param {{cause?: string, detail?: string, title?: string}} details
   */
  constructor(status, details) {
    super(details.detail ?? details.title ?? `The host answered with status ${status}.`);
    this.status = status;
    this.code = details.cause ?? "";
  }
}

/**
 * A template tag that escapes each value as one part of a URL.
 * @param {TemplateStringsArray} parts
 * @param {(string | number)[]} values
 */
export function url(parts, ...values) {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/**
 * @param {string} path
 * @param {RequestInit} options
 */
export async function reach(path, options) {
  try {
    // With credentials, a 401 that offers Basic would open the browser's own password dialog.
    return await fetch(ROOT + path, { ...options, credentials: "omit", cache: "no-store" });
  } catch (cause) {
    throw new Error("The host cannot be reached.", { cause });
  }
}

/**
 * @param {string} method
 * @param {string} path
 * @param {unknown} [content] Sent as JSON, unless it is a file.
 * @param {Record<string, string>} [more] Headers.
 */
export async function request(method, path, content, more = {}) {
  const headers = new Headers({ Authorization: `Bearer ${session.token()}`, ...more });
  const body = content instanceof Blob ? content : JSON.stringify(content);
  if (typeof body === "string") headers.set("Content-Type", "application/json");
  const response = await reach(path, { method, headers, body });
  if (response.ok) return response;

  const details = await response.json().catch(() => ({}));
  const problem = new Problem(response.status, details.problemDetail ?? details);
  // TS 29.122 also uses 401 for a downlink that policy denies, which says nothing of the token.
  if (problem.status === 401 && problem.code !== "NOT_AUTHORIZED") session.onRejected();
  throw problem;
}

/**
 * @param {string} path
 * @returns {Promise<any>}
 */
export async function get(path) {
  return (await request("GET", path)).json();
}

/**
 * All of a list of the admin API's, a page at a time.
 * @param {string} path
 * @returns {Promise<any>}
 */
export async function getAll(path) {
  const items = [];
  let next = `${path}${path.includes("?") ? "&" : "?"}limit=1000`;
  while (next) {
    const response = await request("GET", next);
    items.push(...(await response.json()));
    next = response.headers.get("Link")?.match(/^<(.*)>; rel="next"$/)?.[1] ?? "";
  }
  return items;
}

/**
 * @param {Parameters<typeof request>} parameters
 * @returns {Promise<any>} The answer's body, if it has one.
 */
export async function send(...parameters) {
  const response = await request(...parameters);
  return response.status === 204 ? null : response.json();
}

/**
 * For `catch`, where 404 only means that there is nothing to show.
 * @param {unknown} error
 */
export function absent(error) {
  if (error instanceof Problem && error.status === 404) return null;
  throw error;
}
