// Keeps the view that the address names up to date, and says so when it cannot.

const POLL_MS = 2000;
const LONGEST_CLICK_MS = 1000;
const LIST = "view=experiments";
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

let shown = null; // the last answer, with `address` and the time `at` which it came
let latestRequest = 0;
let pollTimer = null;
let clickEnded = null;

// A view replaced between the press and the release would swallow the click.
element("view").addEventListener("pointerdown", () => {
  clickEnded = new Promise((resolve) => {
    addEventListener("click", resolve, { once: true });
    setTimeout(resolve, LONGEST_CLICK_MS);
  });
});

function forgetView() {
  shown = null;
  latestRequest += 1;
  clearTimeout(pollTimer);
  element("view").replaceChildren();
  sayLost(null);
}

async function refresh() {
  if (!token()) return signOut();
  if (/[^ -~]/.test(token())) return signOut("That token is not valid."); // no header can hold it
  clearTimeout(pollTimer);
  const request = ++latestRequest;
  const query = place();
  const address = `${query}`;
  if (shown?.address === address) query.set("have", shown.revision);

  let response, answer;
  try {
    response = await call(`page/${address === LIST ? "experiments" : "view"}?${query}`);
    answer = response.ok ? await response.json() : await problemIn(response);
  } catch {
    response = null;
  }
  await clickEnded;
  if (request !== latestRequest) return;

  if (response?.status === 401) return signOut("That token is not valid.");
  if (response?.ok) {
    show(answer, address);
  } else if ([404, 422].includes(response?.status) && address !== LIST) {
    notify(answer);
    location.replace(`#${LIST}`);
  } else {
    sayLost(response ? `It answers with error ${response.status}: its database may be away.` : "");
  }
  pollTimer = setTimeout(refresh, POLL_MS);
}

function show(answer, address) {
  const moved = shown !== null && shown.address !== address;
  if (answer.html !== null) replaceView(answer.html, moved);
  // The service chose the experiment. Name it, so that the page never turns to another by itself.
  if (answer.experiment !== null && !place().has("experiment")) {
    const named = place();
    named.set("experiment", answer.experiment);
    history.replaceState(null, "", `#${named}`);
  }
  shown = { ...answer, address: `${place()}`, at: Date.now() };
  document.body.dataset.role = element("role").textContent = answer.role;
  element("experiment").textContent = answer.experiment ?? "";
  element("clock").textContent = answer.clock;
  element("sign-in").hidden = true;
  element("top").hidden = false;
  sayLost(null);
  countDown();
}

function replaceView(html, moved) {
  const view = element("view");
  const tables = () => [...view.querySelectorAll(".scrolls")];
  const focused = view.contains(document.activeElement) ? document.activeElement : null;
  const focusedTable = tables().indexOf(focused);
  const scrolled = tables().map((table) => table.scrollLeft);
  view.innerHTML = html; // escaped by the service; the page's policy lets no script in it run
  if (moved) scrollTo(0, 0);
  else tables().forEach((table, index) => (table.scrollLeft = scrolled[index] ?? 0));
  if (focused) {
    (element(focused.id) ?? tables()[focusedTable] ?? element("main")).focus({ preventScroll: true });
  }
}

function sayLost(cause) {
  const lost = cause !== null;
  document.body.classList.toggle("lost", lost);
  element("lost").hidden = !lost;
  document.title = lost ? "⚠ No contact · pulsefeed" : (shown?.title ?? "pulsefeed");
  const age = shown ? ` What you see is from ${new Date(shown.at).toLocaleTimeString()}.` : "";
  const detail = lost ? `${cause} Reactors may be going unfed.${age} Trying again…` : "";
  if (element("lost-detail").textContent !== detail) element("lost-detail").textContent = detail;
}

function countDown() {
  const cycle = shown?.next_cycle;
  const left_s = cycle && cycle.in_s - (cycle.ticking ? (Date.now() - shown.at) / 1000 : 0);
  const overdue = Boolean(cycle?.ticking) && left_s < -cycle.grace_s;
  element("countdown").classList.toggle("overdue", overdue);
  if (!cycle) element("countdown").textContent = "";
  else if (overdue) element("countdown").textContent = `⚠ Cycle overdue by ${asClock(-left_s)}`;
  else if (left_s <= 0) element("countdown").textContent = "Cycle running";
  else element("countdown").textContent = `Next cycle in ${asClock(left_s)}`;
}

function asClock(seconds) {
  const whole = Math.ceil(seconds);
  const padded = (count) => String(count).padStart(2, "0");
  const [h, min] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${h ? `${h}:${padded(min)}` : min}:${padded(whole % 60)}`;
}

// Arrow keys move between wells as they lie on the screen.
element("view").addEventListener("keydown", (event) => {
  const arrow = ARROWS[event.key];
  if (!arrow || event.altKey || event.metaKey || !event.target.matches(".well")) return;
  event.preventDefault();
  const plate = event.target.parentElement;
  const wells = [...plate.children].filter((well) => well.offsetParent);
  const step = arrow[0] + arrow[1] * getComputedStyle(plate).gridTemplateColumns.split(" ").length;
  let index = wells.indexOf(event.target) + step;
  while (wells[index]?.matches(".vacant")) index += step;
  wells[index]?.focus();
});

function followAddress() {
  takeTokenFromLink();
  refresh();
}

addEventListener("hashchange", followAddress);
document.addEventListener("visibilitychange", () => !document.hidden && token() && refresh());
setInterval(countDown, 250);
followAddress();
