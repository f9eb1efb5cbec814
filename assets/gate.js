// Follows a check and moves the page on. Every page also works without this.
(() => {
  "use strict";
  const page = document.body.dataset;
  const byId = (id) => document.getElementById(id);
  const onGatePage = page.state === "gate";

  // The server never sees a #fragment, so the tab keeps it during the check.
  const key = "age-gate " + page.return;
  const placeKey = "age-gate-place " + page.return;
  const storage = (method, ...args) => {
    try {
      return sessionStorage[method](...args);
    } catch {
      return null;
    }
  };
  if (onGatePage && location.hash) storage("setItem", key, location.hash);
  const fragment = (onGatePage && location.hash) || storage("getItem", key) || "";

  // Replacing keeps the gate out of the history, so Back does not land on it.
  function finish(url) {
    storage("removeItem", key);
    storage("removeItem", placeKey);
    location.replace(url.includes("#") ? url : url + fragment);
  }

  // A check on this device leaves the provider's pages in the history. Going back to
  // the gate page, which now leads on to the site, puts them out of Back's way.
  // A page that was just navigated to is the last entry, and so knows its place.
  const navigated = performance.getEntriesByType("navigation")[0]?.type === "navigate";
  const replaced = window.navigation?.activation?.navigationType === "replace";
  if (onGatePage && navigated && !replaced && !history.state) history.replaceState({ place: history.length }, "");
  function rewind() {
    const place = Number(storage("getItem", placeKey));
    // Browsers keep 50 entries, and past that the length no longer counts them.
    if (!navigated || !place || place >= history.length || history.length >= 50) return finish(page.return);
    storage("removeItem", placeKey);
    const timer = setTimeout(finish, 3000, page.return);
    addEventListener("pagehide", () => clearTimeout(timer));
    history.go(place - history.length);
  }

  function say(text) {
    const status = byId("status");
    if (status && text && status.textContent !== text) status.textContent = text;
  }

  if (page.state === "continue") {
    addEventListener("pageshow", (event) => event.persisted && finish(page.return));
    return rewind();
  }
  if (page.state === "done") {
    // A provider's pages can cut the tie to the opener; a channel survives that.
    new BroadcastChannel("age-gate").postMessage("done");
    return window.close();
  }

  if (page.state === "framed") {
    // When a bank sends the site's own frame back here, the browser withholds the pass.
    // It sends it when this page asks.
    if (window.frameElement && parent === top) location.replace(byId("continue").href);
    return;
  }

  let run = new AbortController();
  function restart(delay) {
    run.abort();
    run = new AbortController();
    if (page.poll) follow(run.signal, delay);
  }

  byId("start")?.addEventListener("submit", (event) => {
    // Providers refuse to be framed. This page follows the check in the new tab.
    if (window !== top) return (event.target.target = "_blank");
    if (onGatePage) {
      storage("setItem", placeKey, history.state?.place ?? "");
      // A return to this entry is redirected, which keeps only its own fragment.
      history.replaceState(history.state, "", location.pathname + location.search + fragment);
    }
    if ((fragment || onGatePage) && !event.target.elements.fragment) {
      event.target.append(Object.assign(document.createElement("input"), { type: "hidden", name: "fragment", value: "1" }));
    }
    leave();
  });
  byId("cancel")?.addEventListener("submit", leave);

  // A poll's answer now would cancel the visitor's own navigation.
  function leave() {
    restart(30000);
    run.signal.leaving = true;
  }

  // Some providers work only where the browser can ask a wallet.
  const api = window.DigitalCredential;
  for (const option of document.querySelectorAll("[data-protocols]")) {
    if (!api || !option.dataset.protocols.trim().split(/ +/).some((p) => api.userAgentAllowsProtocol?.(p) !== false)) continue;
    option.hidden = false;
    byId("unsupported")?.remove();
    if (option.matches("legend + label")) option.control.checked = true;
  }

  // A headset or an app's own browser cannot show its screen to a camera.
  const link = byId("phone-link");
  if (link?.dataset.copy && link.offsetParent && navigator.clipboard) {
    const copy = Object.assign(document.createElement("button"), { id: "copy", type: "button", className: "link", textContent: link.dataset.copy });
    copy.addEventListener("click", async () => {
      await navigator.clipboard.writeText(link.href);
      say(link.dataset.copied);
    });
    link.after(copy);
  }

  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const ticketPage = () => page.poll.replace("/status?", "/?") + (new URLSearchParams(location.search).has("qr") ? "&qr=1" : "");

  // The server draws every ending; the gate page finds its own by the ticket.
  function reload() {
    if (onGatePage) history.replaceState(history.state, "", ticketPage() + location.hash);
    location.reload();
  }

  // Swaps in a new ticket without moving the focus or the scroll position.
  async function renew(signal) {
    const reply = await fetch(ticketPage(), { signal, redirect: "manual" });
    const html = await reply.text();
    let fresh;
    try {
      fresh = new DOMParser().parseFromString(html, "text/html");
    } catch {
      return false; // the site's policy demands Trusted Types
    }
    if (fresh.body.dataset.state !== "gate") return false;
    Object.assign(page, fresh.body.dataset);
    for (const [selector, attribute] of [["[name=t]", "value"], ["#qr", "src"], ["#phone-link", "href"], [".show-qr", "href"], ["#help", "href"]]) {
      const value = fresh.querySelector(selector)?.getAttribute(attribute);
      if (value) document.querySelectorAll(selector).forEach((e) => e.setAttribute(attribute, value));
    }
    say(byId("status")?.dataset.renewed);
    return true;
  }

  // In a crowd the server names a wait. One that has twice been slow to answer has
  // too much to do, and gets a longer one.
  let tookBefore = 0;
  function crowdWait(named, took) {
    const slow = Math.min(took, tookBefore);
    tookBefore = took;
    return Math.max(named, Math.min(10 * slow, 20000)) * (0.9 + Math.random() / 5);
  }

  async function follow(signal, delay) {
    const usual = byId("status")?.textContent;
    let failures = 0;
    for (let first = true; await sleep(delay), !signal.aborted; first = false) {
      const began = Date.now();
      try {
        // Naming the step seen lets the server hold the poll until it changes.
        const seen = first || failures || document.hidden ? "" : "&brief=1&seen=" + page.step;
        const reply = await fetch(page.poll + seen, { signal, cache: "no-store" });
        if (seen && reply.status === 204) {
          delay = crowdWait(Number(reply.headers.get("Age-Gate-Wait")) || 3000, Date.now() - began); // nothing has changed
          continue;
        }
        const status = await reply.json();
        if (!status.state) throw new Error("not the gate's answer");
        const changed = status.step !== page.step;
        if (status.redirect) {
          say(status.message);
          return finish(status.redirect);
        } else if (onGatePage && (status.step === "unused" || !status.owner)) {
          if (!document.hidden && !(await renew(signal))) return reload();
        } else if (onGatePage && status.message) {
          if (changed || failures) say(status.message);
          page.step = status.step;
        } else if (changed) {
          return reload();
        } else if (failures) {
          say(usual);
        }
        failures = 0;
        // A poll that was not held must not become a busy loop.
        const took = Date.now() - began;
        const wait = status.wait ? crowdWait(status.wait, took) : 1000 - took;
        delay = document.hidden ? 15000 : (first || changed) && status.owner ? 0 : wait;
      } catch {
        if (signal.aborted) return;
        if (++failures > 1) say(byId("status")?.dataset.offline);
        delay = Math.min(400 * 2 ** (failures - 1), 8000) * (1 + Math.random() / 2);
      }
    }
  }

  document.addEventListener("visibilitychange", () => document.hidden || restart(0));
  addEventListener("focus", () => run.signal.leaving || restart(0)); // WebKit can miss the event above
  addEventListener("online", () => restart(0));
  addEventListener("pageshow", (event) => event.persisted && restart(0));
  restart(0);
})();
