// Start and stop, and what can be changed during a run.

import { request } from "./link.js";
import { hasChoices, loadChoices, soundsOffered, startRequest } from "./start.js";
import { byId, capital, clock, fileName, offer, percent, say, setText, showField, whileBusy } from "./text.js";

const [startForm, markForm, marker, answer] = ["start-form", "mark-form", "marker", "answer"].map(byId);
const [start, pause, stop] = ["start", "pause", "stop"].map(byId);
const [volume, difficulty, sound] = ["run-volume", "difficulty", "run-sound"].map(byId);
const ANSWER_MS = 10_000;
const BUSY = ["starting", "running", "stopping", "fault"];

let isTrusted = null;
let [state, isPaused, isLoading, hasRun] = [null, false, false, false];

export function showControls(status) {
  const { view = {} } = status;
  const busy = BUSY.includes(status.state);
  const focused = document.querySelector(":is(#controls, #bar) :focus-visible"); // A tap must not raise a keyboard.
  if (status.modes && status.state !== state && (status.state === "idle" || !hasChoices())) reload(status);
  if (status.state !== state && !answer.classList.contains("failed") && busy) say(answer, "");
  [state, isPaused] = [status.state, status.phase === "paused"];
  hasRun = busy || (hasRun && state !== "idle");

  startForm.hidden = state !== "idle" || !status.modes?.length || isLoading;
  start.hidden = startForm.hidden || byId("live").hidden;
  byId("plan").hidden = start.hidden;
  stop.hidden = !busy;
  pause.hidden = !view.takes_pause;
  setText(pause, isPaused ? "Resume" : "Pause");
  pause.classList.toggle("primary", isPaused);
  markForm.hidden = !status.folder;
  byId("to-kiosk").hidden = !busy || status.mode !== "kiosk";
  byId("untrusted").hidden = isTrusted !== false;
  showChanges(status, view);
  // Never to Stop or Start, which a second press of the same key would then set off.
  if (focused?.closest("[hidden]") && busy) marker.focus({ preventScroll: true });
}

export async function reload(status) {
  const isAfterRun = hasRun;
  isLoading = true;
  isTrusted = await request("/api/access").then(({ trusted }) => trusted, () => Boolean(isTrusted));
  await loadChoices(status, isTrusted, isAfterRun).finally(() => (isLoading = false));
}

function showChanges(status, view) {
  byId("changes").hidden = !status.phase;
  byId("baseline").hidden = view.takes_baseline == null;
  byId("baseline").disabled = !view.takes_baseline;
  showField(volume, Boolean(isTrusted && (status.sound || status.is_silent === false)));
  showField(sound, Boolean(isTrusted && status.sound));
  showField(difficulty, Boolean(isTrusted && view.most_reward_rate));
  const sounds = new Set([...soundsOffered(), status.sound ?? ""]);
  offer(sound, [...sounds].map((name) => [name, capital(fileName(name))]));
  difficulty.min = (Math.ceil(20 * (1 - view.most_reward_rate) - 1e-6) / 20).toFixed(2);
  follow(volume, status.volume);
  follow(sound, status.sound);
  follow(difficulty, 1 - view.reward_rate);
  showValues();
}

// Leaves alone what the user is moving, or has just sent.
function follow(field, value) {
  if (!(field.heldUntilMs > performance.now()) && field.value !== `${value}`) field.value = value;
}

const rewardRate = () => +(1 - difficulty.valueAsNumber).toFixed(2);

function showValues() {
  setText(volume.labels[0].querySelector("b"), percent(volume.valueAsNumber));
  setText(difficulty.labels[0].querySelector("b"), `reward ${percent(rewardRate())} of the time`);
}

for (const [field, change] of [
  [volume, () => ({ volume: volume.valueAsNumber })],
  [sound, () => ({ sound: sound.value })],
  [difficulty, () => ({ reward_rate: rewardRate() })],
]) {
  let sending = Promise.resolve(); // In turn, so that the last value is the one that stands.
  field.oninput = () => {
    field.heldUntilMs = performance.now() + 10_000;
    showValues();
  };
  field.onchange = () => {
    const wanted = change();
    const sent = (sending = sending
      .then(() => request("/api/set", wanted))
      .then(() => say(answer, ""), (error) => say(answer, error.message, true))
      .then(() => sent === sending && (field.heldUntilMs = performance.now() + 400)));
  };
}

startForm.onsubmit = (event) => {
  event.preventDefault();
  whileBusy(start, answer, async () => {
    const wanted = startRequest();
    say(answer, "Starting…");
    await request("/api/start", wanted);
    say(answer, "");
    scrollTo(0, 0);
  });
};

markForm.onsubmit = (event) => {
  event.preventDefault();
  whileBusy(markForm.querySelector("button"), answer, async () => {
    const typed = marker.value;
    const text = typed.trim() || "marker";
    const reply = await request("/api/mark", { text });
    if (marker.value === typed) marker.value = "";
    say(answer, `Marked at ${clock(reply.time_s)}: ${text}`);
  });
};

// The answer lies over the page, so it must not stay. A refusal waits for a tap.
let answerTimer;
new MutationObserver(() => {
  clearTimeout(answerTimer);
  if (answer.textContent && !answer.classList.contains("failed")) answerTimer = setTimeout(say, ANSWER_MS, answer, "");
}).observe(answer, { childList: true });
answer.onclick = () => say(answer, "");

function onClick(button, command) {
  button.onclick = () => whileBusy(button, answer, () => request(`/api/${command()}`, {}).then(() => say(answer, "")));
}

onClick(byId("dismiss"), () => "dismiss");
onClick(byId("baseline"), () => "baseline");
onClick(pause, () => (isPaused ? "resume" : "pause"));

stop.onclick = byId("calm-stop").onclick = () =>
  whileBusy(stop, answer, async () => {
    const { folder } = await request("/api/stop", {});
    say(answer, folder ? `Saved as ${fileName(folder)}` : "Stopped");
  });
