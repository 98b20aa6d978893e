// The list of recordings, and the view of one.

import { request } from "./link.js";
import { drawOverview } from "./plots.js";
import { byId, capital, clock, element, joined, runName, say, size, whileBusy } from "./text.js";

const STATES = {
  complete: "Complete",
  recording: "Running, or cut short",
  recovered: "Recovered",
  "card-error": "Card error",
  failed: "Recorder failed",
  damaged: "Needs pineal recover",
};

let shown = null;
let latestAsk = 0;

// Null if the user has moved on in the meantime.
async function latest(path, note) {
  const ask = ++latestAsk;
  try {
    const reply = await request(path);
    return ask === latestAsk ? reply : null;
  } catch (error) {
    if (ask === latestAsk) say(note, error.message, true);
    return null;
  }
}

function when({ start, name }) {
  const date = new Date(start ?? NaN);
  return isNaN(date) ? name : date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

const stateOf = ({ state }) => (Object.hasOwn(STATES, state) ? STATES[state] : state);

function row(recording) {
  const { name, state, duration_s: durationS } = recording;
  const link = element(
    "a",
    { href: `#recordings/${encodeURIComponent(name)}` },
    element("span", {}, when(recording)),
    element("span", {}, durationS ? clock(durationS) : ""),
    element("span", { className: "note" }, runName(recording) || "Unknown mode"),
    state === "complete"
      ? element("span", { className: "note" }, name.split("_")[0].replace(/^0+(?=\d)/, "No. "))
      : element("span", { className: "tag" }, stateOf(recording)),
  );
  return element("li", {}, link);
}

export async function showList(before = "") {
  const page = await latest(`/api/recordings?before=${encodeURIComponent(before)}`, byId("list-note"));
  if (!page) return;
  const rows = page.recordings.map(row);
  if (!before) byId("list").replaceChildren();
  byId("list").append(...rows);
  if (before) rows[0]?.firstChild.focus();
  say(byId("list-note"), byId("list").children.length ? "" : "Nothing has been recorded yet.");
  byId("more").hidden = !page.more;
  byId("more").onclick = () => showList(page.recordings.at(-1).name);
}

export async function showRecording(name) {
  fill({ name, files: [] });
  say(byId("recording-note"), "Reading…");
  const recording = await latest(`/api/recordings/${encodeURIComponent(name)}`, byId("recording-note"));
  if (!recording) return;
  say(byId("recording-note"), recording.error ?? "", true);
  fill(recording);
}

function fill(recording) {
  const { name, overview, files } = (shown = recording);
  byId("recording-name").textContent = name;
  byId("recording-title").textContent = recording.state ? when(recording) : "Recording";
  byId("report").hidden = !files.some((file) => file.name.endsWith(".bdf"));
  byId("overview-site").textContent = joined(overview?.site, "µV²");
  const keys = Object.keys(overview?.bands ?? {}).map((band) => {
    const dot = element("i", { className: "dot" });
    dot.style.setProperty("--colour", `var(--${CSS.escape(band)})`);
    return element("span", {}, dot, capital(band));
  });
  byId("legend").replaceChildren(...keys);
  const facts = Object.entries({
    Mode: runName(recording),
    Length: recording.duration_s && clock(recording.duration_s),
    Visitors: recording.kiosk && `${recording.kiosk.visitors}, of whom ${recording.kiosk.finished} finished`,
    Input: joined(recording.source, recording.sensor, recording.rate_hz && `${recording.rate_hz} Hz`),
    Gaps: recording.gaps != null && String(recording.gaps || "None"),
    State: stateOf(recording),
  }).filter(([, text]) => text);
  byId("facts").replaceChildren(
    ...facts.map(([title, text]) => element("div", {}, element("dt", {}, title), element("dd", {}, text))),
  );
  byId("recording-problems").replaceChildren(
    ...(recording.problems ?? []).map(({ start_s: startS, text }) => element("li", {}, `At ${clock(startS)}: ${text}`)),
  );
  byId("files").replaceChildren(
    ...files.map((file) => {
      const href = `/recordings/${encodeURIComponent(name)}/${encodeURIComponent(file.name)}`;
      const parts = [element("span", {}, file.name), element("span", { className: "note" }, size(file.bytes))];
      return element("li", {}, element("a", { href, download: "" }, ...parts));
    }),
  );
  drawOverview(byId("overview"), overview);
}

new ResizeObserver(() => drawOverview(byId("overview"), shown?.overview)).observe(byId("overview"));

byId("report").onclick = () =>
  whileBusy(byId("report"), byId("recording-note"), async () => {
    const { name } = shown;
    say(byId("recording-note"), "Making the report. A long recording can take minutes.");
    const { url } = await request(`/api/recordings/${encodeURIComponent(name)}/report`, {});
    if (shown.name !== name || byId("recording").hidden) return;
    say(byId("recording-note"), "");
    location.assign(url);
  });
