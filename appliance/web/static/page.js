// Chooses the view from the address, and keeps the live one fed.

import { shareClock } from "./clock.js";
import { reload, showControls } from "./controls.js";
import { request, watch } from "./link.js";
import { showLive } from "./live.js";
import { showAlarm } from "./night.js";
import { keepPreview } from "./preview.js";
import { showList, showRecording } from "./recordings.js";
import { byId, fileName } from "./text.js";
import { showTraining } from "./training.js";
import { loadChecks, showUnit } from "./unit.js";

let latest = {};
let folder = null;

function route(event) {
  const [place, name] = location.hash.slice(1).split("/");
  const views = new Map([["unit", "unit"], ["person", "recordings"], ["recordings", name ? "recording" : "recordings"]]);
  const view = views.get(place) ?? "live";
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== view;
  for (const link of document.querySelectorAll("nav a")) link.removeAttribute("aria-current");
  byId(`to-${view === "recording" ? "recordings" : view}`).setAttribute("aria-current", "page");
  if (event) byId(view).querySelector("h1").focus();
  if (view === "unit") showUnit();
  if (view === "recordings") showList(decodeURIComponent(name ?? ""));
  if (view === "recording") showRecording(decodeURIComponent(name));
}

// When the run that was being watched ends, its recording's view is the summary. No view may still call it under way.
async function showSummary(name) {
  const place = `recordings/${encodeURIComponent(name)}`;
  const isThere = await request(`/api/${place}`).catch(() => false);
  if (isThere && !byId("live").hidden) location.hash = place;
  else if (!byId("recordings").hidden || (location.hash === `#${place}` && !byId("note").matches(":focus"))) route();
}

watch((status) => {
  const clockShared = shareClock(status);
  if (status.state === "idle" && latest.state !== "idle") {
    if (folder) showSummary(fileName(folder));
    clockShared.then(loadChecks).catch(() => {});
  }
  [latest, folder] = [status, status.state === "idle" ? null : (status.folder ?? folder)];
  showLive(status);
  showTraining(status);
  showControls(status);
  showAlarm(status);
  keepPreview(status);
});
addEventListener("peoplechange", () => reload(latest));
addEventListener("hashchange", route);
route();
