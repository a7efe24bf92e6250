// Keeps a page current: fetches it again, and swaps the parts marked `data-live` that changed.
"use strict";

const REFRESH_MS = 2000;
const DEBOUNCE_MS = 120;
const TIMEOUT_MS = 20000;

const status = document.getElementById("status");
const served = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.innerHTML]));
const isLive = !document.querySelector("[data-no-refresh]");
let timer;
let request;
let pressing = false;

// Not `location.href`, because fetch refuses a URL that contains a password.
const currentUrl = () => location.origin + location.pathname + location.search;

function schedule(delay) {
  clearTimeout(timer);
  request?.abort();
  timer = setTimeout(refresh, delay);
}

async function refresh() {
  if (document.hidden || !isLive) return;
  const controller = (request = new AbortController());
  const started = performance.now();
  const deadline = setTimeout(() => controller.abort("late"), TIMEOUT_MS);
  let live = false;
  try {
    const response = await fetch(currentUrl(), { signal: controller.signal });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    const parts = fresh.querySelectorAll("[data-live]");
    parts.forEach(swap);
    live = parts.length > 0;
  } catch {
    if (controller.signal.aborted && controller.signal.reason !== "late") return;
  } finally {
    clearTimeout(deadline);
  }
  show(live);
  // Back off when the service responds slowly.
  schedule(Math.max(REFRESH_MS, Math.min(TIMEOUT_MS, 5 * (performance.now() - started))));
}

function swap(fresh) {
  const part = document.getElementById(fresh.id);
  const selection = getSelection();
  const inUse = pressing || (!selection.isCollapsed && part?.contains(selection.anchorNode));
  if (!part || inUse || served.get(fresh.id) === fresh.innerHTML) return;
  served.set(fresh.id, fresh.innerHTML);
  const opened = [...part.querySelectorAll("details")].map((details) => details.open);
  const focused = part.contains(document.activeElement) ? document.activeElement.textContent : null;
  part.replaceChildren(...fresh.childNodes);
  part.querySelectorAll("details").forEach((details, index) => (details.open = opened[index]));
  [...part.querySelectorAll("a, summary")].find((it) => it.textContent === focused)?.focus({ preventScroll: true });
}

function show(live) {
  const text = live ? "Live" : "Not connected";
  if (status.textContent !== text) status.textContent = text;
  status.className = live ? "good" : "critical";
}

// Put the search text, or a form's machine, into the URL, so that the next refresh uses it.
for (const input of isLive ? document.querySelectorAll("input[name=search], input[name=machine]") : []) {
  input.addEventListener("input", () => {
    const query = input.value ? "?" + new URLSearchParams({ [input.name]: input.value }) : "";
    history.replaceState(null, "", location.pathname + query);
    schedule(DEBOUNCE_MS);
  });
}
// A double click must not record the work twice.
addEventListener("submit", (event) => event.target.querySelector("button")?.setAttribute("disabled", ""));
addEventListener("pageshow", () => document.querySelectorAll("button").forEach((button) => (button.disabled = false)));
addEventListener("pointerdown", () => (pressing = true));
for (const name of ["pointerup", "pointercancel", "contextmenu", "blur"]) {
  addEventListener(name, () => (pressing = false));
}
document.addEventListener("visibilitychange", () => schedule(0));
if (isLive) show(true);
schedule(REFRESH_MS);
