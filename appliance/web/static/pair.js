// Asks the unit to let this browser in, and waits for the press of its button.

import { request } from "./link.js";
import { byId, say, setText } from "./text.js";

const POLL_MS = 500;
const MAX_FAILURES = 10;
const STEPS = {
  wait: ["Do not press yet", "The unit will be ready in a moment."],
  asking: ["Press the Marker button now", "The unit's LED blinks short, short, long. Press briefly."],
};

// The ticket outlasts a reload, which would otherwise look like a second phone.
function ticket() {
  const hex = (byte) => byte.toString(16).padStart(2, "0");
  return (sessionStorage.ticket ??= Array.from(crypto.getRandomValues(new Uint8Array(16)), hex).join(""));
}

function show({ pairing, seconds_left: secondsLeft, reason = "" }) {
  const step = STEPS[pairing];
  byId("ask-form").hidden = byId("token-form").hidden = Boolean(step);
  byId("asking").hidden = !step;
  setText(byId("refusal"), reason);
  if (!step) return byId("ask").focus();
  byId("led").classList.toggle("lit", pairing === "asking");
  setText(byId("step"), step[0]);
  setText(byId("detail"), step[1]);
  setText(byId("seconds"), secondsLeft ? `${Math.ceil(secondsLeft)} s` : "");
}

async function pair() {
  const choices = { ticket: ticket(), name: byId("name").value, kiosk_only: byId("kiosk-only").checked };
  let reply = { pairing: "wait" };
  let failures = 0;
  show(reply);
  while (reply.pairing in STEPS) {
    try {
      reply = await request("/api/pair", { action: reply.pairing === "wait" ? "ask" : "check", ...choices });
      failures = 0;
    } catch (error) {
      if (++failures === MAX_FAILURES) reply = { pairing: "refused", reason: error.message };
    }
    if (reply.pairing === "let in") return location.replace(choices.kiosk_only ? "/kiosk" : wanted());
    show(reply);
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

const wanted = () => (["/kiosk", "/phones"].includes(location.pathname) ? location.pathname : "/");

byId("kiosk-only").checked = location.pathname === "/kiosk";
byId("ask-form").addEventListener("submit", (event) => {
  event.preventDefault();
  pair();
});
byId("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = byId("token").value.trim().split("token=").pop(); // The whole address may have been pasted.
  location.replace(`/pair?token=${encodeURIComponent(token)}`);
});
if (new URLSearchParams(location.search).has("token")) {
  say(byId("token-note"), "That is not this unit's token.", true);
}
