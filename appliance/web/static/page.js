// Chooses the view from the address, and keeps the live one fed.

import { showControls } from "./controls.js";
import { watch } from "./link.js";
import { showLive } from "./live.js";
import { showList, showRecording } from "./recordings.js";
import { byId } from "./text.js";

function route(event) {
  const [place, name] = location.hash.slice(1).split("/");
  const view = place !== "recordings" ? "live" : name ? "recording" : "recordings";
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== view;
  for (const link of document.querySelectorAll("nav a")) link.removeAttribute("aria-current");
  byId(view === "live" ? "to-live" : "to-recordings").setAttribute("aria-current", "page");
  if (event) byId(view).querySelector("h1").focus();
  if (view === "recordings") showList();
  if (view === "recording") showRecording(decodeURIComponent(name));
}

watch((status) => {
  showLive(status);
  showControls(status);
});
addEventListener("hashchange", route);
route();
