// Talks to the controller. Paths are relative, so that a proxy may serve the page under a prefix.

// Several cells may share one host behind a proxy.
const KEY = `unjam-token ${new URL(".", location).pathname}`;
const READ_MS = 5000;
const ACT_MS = 45000;

// A browser may refuse to store anything. The token then lasts until the page is closed.
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

let token = stored(() => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY));

export const hasToken = () => Boolean(token);

export function keepToken(value, remember = false) {
  token = value;
  stored(() => {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
    if (value) (remember ? localStorage : sessionStorage).setItem(KEY, value);
  });
}

/** A dry run's link has its token in the fragment, which no server and no log sees. */
export function takeTokenFromLink() {
  const found = /^#token=([\w-]+)$/.exec(location.hash);
  if (!found) return;
  keepToken(found[1]);
  history.replaceState(null, "", location.pathname + location.search);
}

async function call(path, options, timeoutMs, secret) {
  const response = await fetch(path, {
    ...options,
    headers: secret ? { Authorization: `Bearer ${secret}` } : {},
    signal: AbortSignal.timeout(timeoutMs),
  });
  if (response.status === 401 && secret && secret === token) keepToken(null);
  return { status: response.status, boot: response.headers.get("Unjam-Boot"), body: await response.json() };
}

export const get = (path, query, timeoutMs = READ_MS) => call(address(path, query), {}, timeoutMs, token);
export const post = (path, query, body) => call(address(path, query), { method: "POST", body }, ACT_MS, token);

export async function isRight(secret) {
  return /^[!-~]+$/.test(secret) && (await call("api/token", { method: "POST" }, READ_MS, secret)).status === 200;
}

export function newId() {
  const words = crypto.getRandomValues(new Uint32Array(2));
  return `page-${[...words].map((word) => word.toString(16).padStart(8, "0")).join("")}`;
}

const address = (path, query) => (query ? `${path}?${new URLSearchParams(query)}` : path);
