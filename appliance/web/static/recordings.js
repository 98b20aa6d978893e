// The list of recordings, and the view of one.

import { request } from "./link.js";
import { drawOverview } from "./plots.js";
import { legend, progressCard, resultWords, shortResult } from "./results.js";
import { byId, capital, clock, element, joined, offer, runName, say, size, whileBusy } from "./text.js";
import { offerTrends } from "./trends.js";

const STATES = {
  complete: "Complete",
  recording: "Running, or cut short",
  recovered: "Recovered",
  "card-error": "Card error",
  failed: "Recorder failed",
  damaged: "Needs pineal recover",
};

const DATES = {
  phone: "The date is from a phone's clock.",
  unit: "The date may be wrong: it is from the unit's own clock.",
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

const stateOf = ({ name, state }, underWay) =>
  name === underWay ? "Under way" : Object.hasOwn(STATES, state) ? STATES[state] : state;
const routeOf = (name) => `/api/recordings/${encodeURIComponent(name)}`;
const placeOf = (person) => (person ? `#person/${encodeURIComponent(person)}` : "#recordings");

function row(recording, underWay) {
  const { name, state, participant, training, duration_s: durationS } = recording;
  const title = [...(participant ? [element("bdi", {}, participant), " · "] : []), runName(recording) || "Unknown mode"];
  const outcome =
    state === "complete" || (training?.result && name !== underWay)
      ? element("span", { className: training?.result ? "" : "note" }, shortResult(training))
      : element("span", { className: "tag" }, stateOf(recording, underWay));
  const number = /^0*(\d+)_/.exec(name)?.[1];
  const link = element(
    "a",
    { href: `#recordings/${encodeURIComponent(name)}` },
    element("p", {}, element("span", {}, ...title), outcome),
    element(
      "p",
      { className: "note" },
      element("span", {}, when(recording) + (recording.dated_by === "unit" ? " (?)" : "")),
      element("span", {}, joined(durationS && clock(durationS), number && `No. ${number}`)),
    ),
  );
  return element("li", {}, link);
}

export async function showList(person, before = "") {
  const page = await latest(`/api/recordings?${new URLSearchParams({ person, before })}`, byId("list-note"));
  if (!page) return;
  const rows = page.recordings.map((recording) => row(recording, page.under_way));
  if (!before) {
    const { people } = page;
    offer(byId("list-person"), [["", "Everyone"], ...people.map((each) => [each, each])]);
    byId("list-person").value = person;
    byId("list-person").labels[0].hidden = !people.length;
    byId("progress").replaceChildren(...page.progress.map(progressCard));
    byId("list-trends").textContent = person || !people.length ? "Nights side by side" : "Nights with no name";
    offerTrends(byId("list-trends"), byId("list-trends-note"), person, page.has_nights);
    if (person && rows.length && !page.progress.length && !page.has_nights) {
      byId("progress").append(element("p", { className: "note" }, "No session has a result to show, so there is no progress yet."));
    }
    byId("list").replaceChildren();
  }
  byId("list").append(...rows);
  if (before) rows[0]?.firstChild.focus();
  const none = person ? "This person has no recordings." : "Nothing has been recorded yet.";
  say(byId("list-note"), page.problem || (byId("list").children.length ? "" : none), Boolean(page.problem));
  byId("more").hidden = !page.more;
  byId("more").onclick = () => showList(person, page.recordings.at(-1).name);
}

export async function showRecording(name) {
  fill({ name, files: [] });
  for (const id of ["report-note", "note-note", "files-note"]) say(byId(id), "");
  say(byId("recording-note"), "Reading…");
  const recording = await latest(routeOf(name), byId("recording-note"));
  if (!recording) return;
  say(byId("recording-note"), recording.error ?? "", true);
  fill(recording);
}

function fill(recording) {
  const { name, state, participant, training, overview, files, duration_s: durationS } = (shown = recording);
  const isUnderWay = name === recording.under_way;
  byId("recording").classList.toggle("unread", !state);
  byId("recording-when").textContent = state ? when(recording) : name;
  byId("recording-title").textContent = participant || "Recording";
  byId("recording-run").textContent = joined(runName(recording), isUnderWay ? "under way" : durationS && clock(durationS));
  byId("recording-date").textContent = DATES[recording.dated_by] ?? "";
  byId("result").replaceChildren(...(training && !isUnderWay ? resultWords(training) : []));
  byId("report").hidden = byId("export").hidden = !files.some((file) => file.name.endsWith(".bdf"));
  offerTrends(byId("trends"), byId("report-note"), participant ?? "", recording.mode === "sleep");
  byId("delete").hidden = isUnderWay;
  const hasProgress = training && training.withheld !== "blind";
  Object.assign(byId("to-progress"), { hidden: !participant, href: placeOf(participant) });
  byId("to-progress").textContent = hasProgress ? "Progress" : "Their recordings";
  byId("summary").hidden = byId("report").hidden && !participant && !training;
  byId("note").value = recording.note ?? "";
  byId("overview-site").textContent = joined(overview?.site, "µV²");
  byId("legend").replaceChildren(...legend(Object.keys(overview?.bands ?? {}).map((band) => [band, capital(band)])));
  const facts = Object.entries({
    Folder: name,
    Visitors: recording.kiosk && `${recording.kiosk.visitors}, of whom ${recording.kiosk.finished} finished`,
    Input: joined(recording.source, recording.sensor, recording.rate_hz && `${recording.rate_hz} Hz`),
    Gaps: recording.gaps != null && String(recording.gaps || "None"),
    State: stateOf(recording, recording.under_way),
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

// Asks for something about the recording in view. `then` is skipped if the user has moved on.
function act(button, note, action, body, waiting, then) {
  return whileBusy(byId(button), byId(note), async () => {
    const { name } = shown;
    say(byId(note), waiting);
    const reply = await request(`${routeOf(name)}/${action}`, body);
    if (shown.name === name && !byId("recording").hidden) say(byId(note), then(reply) ?? "");
  });
}

// Leaving the field saves too, so that going on to the report loses nothing.
let saving = Promise.resolve();

function saveNote() {
  const [recording, text] = [shown, byId("note").value];
  const tell = (...message) => shown === recording && say(byId("note-note"), ...message);
  saving = saving.then(async () => {
    if (text !== recording.note) await request(`${routeOf(recording.name)}/note`, { text });
    recording.note = text;
    tell("Saved.");
  }).catch((error) => tell(error.message, true));
}

new ResizeObserver(() => drawOverview(byId("overview"), shown?.overview)).observe(byId("overview"));

byId("list-person").onchange = ({ target }) => (location.hash = placeOf(target.value));

byId("note").oninput = () => say(byId("note-note"), "");
byId("note").onchange = saveNote;
byId("note-form").onsubmit = (event) => {
  event.preventDefault();
  saveNote();
};

byId("report").onclick = async () => {
  await saving;
  act("report", "report-note", "report", {}, "Making the report. A long recording can take minutes.", ({ url }) => location.assign(url));
};

byId("export").onclick = () =>
  act("export", "files-note", "export", {}, "Making the EDF file. A long recording can take minutes.", ({ url, warnings }) => {
    element("a", { href: url, download: "" }).click();
    return ["The download has begun.", ...warnings].join(" ");
  });

byId("delete").onclick = () =>
  confirm(`Delete this recording for good?\n${joined(shown.participant, runName(shown), when(shown))}`) &&
  act("delete", "files-note", "delete", {}, "Deleting…", () => location.replace("#recordings"));
