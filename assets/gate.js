// Follows a check and moves the page on. Every page also works without this.
(() => {
  "use strict";
  const page = document.body.dataset;
  const byId = (id) => document.getElementById(id);
  const onGatePage = page.state === "gate";

  // The server never sees a #fragment, so the tab keeps it during the check.
  const key = "age-gate " + page.return;
  const storage = (method, ...args) => {
    try {
      return sessionStorage[method](key, ...args);
    } catch {
      return null;
    }
  };
  if (onGatePage && location.hash) storage("setItem", location.hash);
  const fragment = (onGatePage && location.hash) || storage("getItem") || "";

  // Replacing keeps the gate out of the history, so Back does not land on it.
  function finish(url) {
    storage("removeItem");
    location.replace(url.includes("#") ? url : url + fragment);
  }

  function say(text) {
    const status = byId("status");
    if (status && text && status.textContent !== text) status.textContent = text;
  }

  if (page.state === "continue") return finish(page.return);
  if (page.state === "done") {
    // A provider's pages can cut the tie to the opener; a channel survives that.
    new BroadcastChannel("age-gate").postMessage("done");
    return window.close();
  }

  let run = new AbortController();
  function restart(delay) {
    run.abort();
    run = new AbortController();
    if (page.poll) follow(run.signal, delay);
  }

  byId("start")?.addEventListener("submit", (event) => {
    if (fragment && !event.target.elements.fragment) {
      event.target.append(Object.assign(document.createElement("input"), { type: "hidden", name: "fragment", value: "1" }));
    }
    restart(30000); // an answer now would cancel the visitor's own navigation
  });

  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const ticketPage = () => page.poll.replace("/status?", "/?");

  // The server draws every ending; the gate page finds its own by the ticket.
  function reload() {
    if (onGatePage) history.replaceState(null, "", ticketPage() + location.hash);
    location.reload();
  }

  // Swaps in a new ticket without moving the focus or the scroll position.
  async function renew(signal) {
    const reply = await fetch(ticketPage(), { signal, redirect: "manual" });
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (fresh.body.dataset.state !== "gate") return false;
    Object.assign(page, fresh.body.dataset);
    for (const [selector, attribute] of [["[name=t]", "value"], ["#qr", "src"], ["#phone-link", "href"], [".show-qr", "href"], ["#help", "href"]]) {
      const value = fresh.querySelector(selector)?.getAttribute(attribute);
      if (value) document.querySelectorAll(selector).forEach((e) => e.setAttribute(attribute, value));
    }
    say(byId("status")?.dataset.renewed);
    return true;
  }

  async function follow(signal, delay) {
    const usual = byId("status")?.textContent;
    let failures = 0;
    for (let first = true; await sleep(delay), !signal.aborted; first = false) {
      const began = Date.now();
      try {
        // Naming the step seen lets the server hold the poll until it changes.
        const seen = first || failures || document.hidden ? "" : "&seen=" + page.step;
        const status = await (await fetch(page.poll + seen, { signal, cache: "no-store" })).json();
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
        delay = document.hidden ? 15000 : (first || changed) && status.owner ? 0 : 1000 - (Date.now() - began);
      } catch {
        if (signal.aborted) return;
        if (++failures > 1) say(byId("status")?.dataset.offline);
        delay = Math.min(400 * 2 ** (failures - 1), 8000) * (1 + Math.random() / 2);
      }
    }
  }

  document.addEventListener("visibilitychange", () => document.hidden || restart(0));
  addEventListener("online", () => restart(0));
  addEventListener("pageshow", (event) => event.persisted && restart(0));
  restart(0);
})();
