// Tells the unit this phone's time and zone. In the field the unit has no other clock.

import { request } from "./link.js";

const AGAIN_MS = 600_000;
let sentMs = -Infinity;

export async function shareClock({ state }) {
  if (state === "lost" || state === "down") sentMs = -Infinity; // The unit may come back from a reboot.
  else if (Math.abs(Date.now() - sentMs) > AGAIN_MS) {
    sentMs = Date.now();
    // A refusal needs no message: the recording then says that its date is the unit's own.
    await send().catch(() => {});
  }
}

async function send() {
  if (!(await request("/api/access")).trusted) return;
  const [now, zone] = [new Date(), Intl.DateTimeFormat().resolvedOptions().timeZone];
  await request("/api/clock", { unix_s: now / 1000, utc_offset_s: -60 * now.getTimezoneOffset(), zone });
}

// A phone that slept may have missed a reboot.
document.addEventListener("visibilitychange", () => (sentMs = -Infinity));
