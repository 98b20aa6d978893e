// Keeps an idle unit showing its signal, for as long as someone is at the page.

import { request } from "./link.js";
import { byId } from "./text.js";

const RENEW_MS = 4000;
const ATTENDED_MS = 10 * 60_000; // A page that was left open must not keep the unit awake.

let [askedMs, touchedMs] = [-Infinity, 0];

export function keepPreview({ state, modes }) {
  const nowMs = performance.now();
  if (state !== "idle" || !modes?.length || byId("live").hidden) return (askedMs = -Infinity);
  if (nowMs - askedMs < RENEW_MS || nowMs - touchedMs > ATTENDED_MS) return;
  askedMs = nowMs;
  request("/api/preview", {}).catch(() => {});
}

for (const name of ["pointerdown", "keydown", "visibilitychange"]) {
  addEventListener(name, () => (touchedMs = performance.now()), true);
}
