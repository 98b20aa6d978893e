// Start, stop, markers and a new baseline.

import { request } from "./link.js";
import { byId, capital, clock, element, say, setChildren, whileBusy } from "./text.js";

const [startForm, markForm, stop, answer] = ["start-form", "mark-form", "stop", "answer"].map(byId);
const [mode, protocol, minutes, marker] = ["mode", "protocol", "minutes", "marker"].map(byId);

export function showControls(status) {
  const busy = ["starting", "running", "stopping", "fault"].includes(status.state);
  const focused = byId("controls").querySelector(":focus-visible"); // A tap must not raise a keyboard.
  startForm.hidden = busy || !status.modes?.length;
  markForm.hidden = !status.folder;
  stop.hidden = !busy;
  byId("baseline").hidden = !status.view?.takes_baseline;
  if (!startForm.hidden) {
    offer(mode, status.modes, status.mode, capital);
    offer(protocol, status.protocols ?? [], status.protocol, (name) => name.split("/").pop());
    byId("protocol-field").hidden = !(status.protocol_modes ?? ["feedback"]).includes(mode.value);
  }
  // Never to Stop or Start, which a second press of the same key would then set off.
  if (focused?.closest("[hidden]")) (busy ? marker : mode).focus({ preventScroll: true });
}

function offer(select, choices, usual, title) {
  const items = [...new Set([...choices, usual])].map((value) => [value, value === usual]);
  setChildren(select, items, ([value, selected]) => element("option", { value, selected }, title(value)));
}

function onSubmit(form, work) {
  form.onsubmit = (event) => {
    event.preventDefault();
    whileBusy(form.querySelector("button"), answer, work);
  };
}

onSubmit(startForm, async () => {
  say(answer, "Starting…");
  await request("/api/start", {
    mode: mode.value,
    protocol: byId("protocol-field").hidden ? null : protocol.value,
    duration_s: minutes.value ? 60 * minutes.valueAsNumber : null,
  });
  say(answer, "");
});

onSubmit(markForm, async () => {
  const typed = marker.value;
  const text = typed.trim() || "marker";
  const reply = await request("/api/mark", { text });
  if (marker.value === typed) marker.value = "";
  say(answer, `Marked at ${clock(reply.time_s)}: ${text}`);
});

for (const command of ["dismiss", "baseline"]) {
  byId(command).onclick = () => whileBusy(byId(command), answer, () => request(`/api/${command}`, {}));
}

stop.onclick = () =>
  whileBusy(stop, answer, async () => {
    const { folder } = await request("/api/stop", {});
    say(answer, folder ? `Saved as ${folder.split("/").pop()}` : "Stopped");
  });
