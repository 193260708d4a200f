// The token and the requests that carry it. This file, actions.js and live.js form one module.

const element = (id) => document.getElementById(id);
const place = () => new URLSearchParams(location.hash.slice(1));
const ANSWER_WITHIN_MS = 10_000;

// A sign-in link holds the token in its fragment, which a browser never sends to a server.
function takeTokenFromLink() {
  const linked = place();
  if (!linked.has("token")) return;
  sessionStorage.setItem("token", linked.get("token"));
  linked.delete("token");
  history.replaceState(null, "", `#${linked}`);
}

const token = () => sessionStorage.getItem("token");

// Paths are relative, so that the page also works under a proxy's prefix.
function call(path, { body, withinMs = ANSWER_WITHIN_MS } = {}) {
  return fetch(path, {
    method: body ? "POST" : "GET",
    headers: { Authorization: `Bearer ${token()}`, ...(body && { "Content-Type": "application/json" }) },
    body: body && JSON.stringify(body),
    cache: "no-store",
    signal: AbortSignal.timeout(withinMs),
  });
}

const experimentPath = (name, route) => `v1/experiments/${encodeURIComponent(name)}/${route}`;

async function problemIn(response) {
  const { detail } = await response.json().catch(() => ({}));
  return detail ?? `The service answered ${response.status}.`;
}

function signOut(problem = "") {
  sessionStorage.removeItem("token");
  forgetView();
  element("confirm").close();
  element("top").hidden = true;
  element("sign-in").hidden = false;
  element("sign-in-problem").textContent = problem;
  element("token").focus();
}

element("sign-out").addEventListener("click", () => signOut());
element("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", element("token").value.trim());
  element("token").value = "";
  refresh();
});
