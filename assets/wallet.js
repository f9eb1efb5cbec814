// Offers the Digital Credentials API where the browser has it. The link and the
// QR code stay on the page as the fallback.
(() => {
  "use strict";
  const button = document.getElementById("digital");
  const request = JSON.parse(button.dataset.request);
  const api = window.DigitalCredential;
  if (!api || api.userAgentAllowsProtocol?.(request.protocol) === false) return;

  button.hidden = false;
  document.getElementById("wallet-link").classList.add("second");
  button.addEventListener("click", async () => {
    try {
      const { data } = await navigator.credentials.get({ mediation: "required", digital: { requests: [request] } });
      const digital = typeof data === "string" ? data : JSON.stringify(data);
      // The page's poll sees the verdict and moves on.
      const reply = await fetch(button.dataset.callback, { method: "POST", body: new URLSearchParams({ digital }) });
      if (!reply.ok) throw new Error("refused");
    } catch {
      document.getElementById("status").textContent = button.dataset.fallback;
      document.getElementById("wallet-link").focus();
    }
  });
})();
