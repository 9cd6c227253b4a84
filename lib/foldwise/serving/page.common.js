// What the page's modules share. Users' text enters the page only as text nodes and values, so it never becomes markup.

export const byId = (id) => document.getElementById(id);

export function element(name, text, className = "") {
  return Object.assign(document.createElement(name), { textContent: text, className });
}

export function fromTemplate(id) {
  return byId(id).content.firstElementChild.cloneNode(true);
}

/** An element with nothing to say is hidden. */
export function showText(node, text) {
  node.textContent = text;
  node.hidden = !text;
}

export function pairName(pair) {
  return `${pair.source.name} → ${pair.target.name}`;
}

/** Without the spaces, visible or not, that come along when a key is copied. */
export function apiKey() {
  return byId("key").value.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "");
}

/** The answer's JSON. A failure is an Error with a message for the user, and the `status` if there was an answer. */
export async function request(path, options = {}) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("The server cannot be reached. Check the connection, and try again.");
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  const reason = answer?.error ?? `The server gave no usable answer (status ${response.status}).`;
  throw Object.assign(new Error(String(reason).replace(/^Invalid request: /, "")), { status: response.status });
}

/** The caller names the pair, since the one that is chosen may have changed. */
export async function post(path, pair, fields, signal) {
  if (!byId("key").hidden && !apiKey()) throw new Error("Enter your API key at the top of the page.");
  const values = { source: pair.source.code, target: pair.target.code, api_key: apiKey(), ...fields };
  const body = new FormData();
  for (const [name, value] of Object.entries(values)) body.append(name, value);
  return request(path, { method: "POST", body, signal });
}
