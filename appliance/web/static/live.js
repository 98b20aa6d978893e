// The live view: what the run is doing, and its signal.

import { BANDS_HZ, Trace, drawAverages, drawReward, drawSpectrum, drawStages, everyFrame } from "./plots.js";
import { FREQUENCIES_HZ, Signal } from "./signal.js";
import { sitesOffered } from "./start.js";
import { byId, capital, clock, element, joined, percent, roughly, runName, setChildren, setText, size, withCode } from "./text.js";

const TITLES = {
  idle: "Ready",
  starting: "Starting",
  stopping: "Saving",
  fault: "Trying again",
  down: "The service is down",
  lost: "No connection",
};
const ADVICE = { done: "Press Stop to see the summary.", paused: "The recording goes on.", down: "It may still be starting up." };
const LOST = "This page cannot reach Pineal. Check that the unit is on and on this network.";
const FULL_BAR_UV = 40;

const signal = new Signal();
const trace = new Trace(byId("trace"));
let names = [];
let chosen = 0;
let powers = null;

const bars = Object.keys(BANDS_HZ).map((band) => {
  const [bar, value] = [element("i"), element("span")];
  bar.style.setProperty("--colour", `var(--${band})`);
  byId("bands").append(element("div", {}, element("dt", {}, capital(band)), element("dd", {}, bar, value)));
  return { band, bar, value };
});

export function showLive(status) {
  signal.take(status);
  // The sites keep their place while no samples come, so that nothing below them moves.
  const sites = status.sites ?? (status.modes ? sitesOffered() : []).map((name) => ({ name, measures: {} }));
  byId("live").classList.toggle("resting", !sites.length);
  byId("live").classList.toggle("idle", status.state === "idle");
  showHeadline(status);
  showSites(sites);
  showBands(status.sites?.[chosen]?.bands);
  showSupplies(status);
  showAverages(status.view);
  showStages(status.view);
  byId("artefact").style.visibility = status.view?.artefact && status.phase !== "paused" ? "" : "hidden";
  setText(byId("signal-note"), status.state === "idle" && status.preview ? "Nothing is recorded yet" : "");
  byId("reward-row").hidden = status.reward == null;
  setText(byId("reward"), `${Math.round(100 * Math.max(0, status.reward ?? 0))} %`);
  trace.fit(signal, chosen);
  followSpectrum();
}

function showHeadline(status) {
  const { state, view, elapsed_s: elapsedS, duration_s: durationS } = status;
  const visitors = view?.visitors_in_all != null && `visitors so far: ${view.visitors_in_all}`;
  byId("lamp").className = `dot ${state}`;
  setText(byId("doing"), state === "idle" ? "Idle" : joined(status.participant, runName(status), visitors) || "Reconnecting");
  setText(byId("phase"), status.waiting ? "Waiting" : (TITLES[state] ?? capital(status.phase || "recording")));
  const hint = status.waiting ? `${capital(status.waiting)}.` : view?.eyes ? `Keep your eyes ${view.eyes}.` : "";
  setText(byId("advice"), ADVICE[status.phase ?? state] ?? hint);
  setText(byId("elapsed"), elapsedS == null ? "" : clock(elapsedS));
  const phaseLeft = view?.seconds_left != null && `${clock(Math.ceil(view.seconds_left))} left`;
  setText(byId("left"), phaseLeft || (durationS ? `of ${clock(durationS)}` : ""));
  const problems = { lost: [LOST], down: [status.reason] }[state] ?? Object.values(status.problems ?? {});
  if (status.preview?.problem) problems.push(status.preview.problem);
  byId("dismiss").hidden = !status.past_problems?.length;
  setChildren(byId("problems"), problems, (text) =>
    element("li", { className: text.startsWith("Earlier:") ? "note" : "" }, ...withCode(text)),
  );
}

const contactWords = (contact) => (contact === "missing" ? "samples missing" : `contact ${contact}`);

function showSites(sites) {
  names = sites.map(({ name }) => name);
  if (chosen >= names.length) chosen = 0;
  if (names.length) byId("trace").style.setProperty("--lanes", names.length);
  setChildren(byId("sites"), names, (_, site) => {
    const onclick = () => ([chosen, powers] = [site, null]);
    return element("button", { onclick }, element("i"), element("span"));
  });
  sites.forEach(({ name, contact, measures }, site) => {
    const button = byId("sites").children[site];
    button.setAttribute("aria-pressed", site === chosen);
    button.title = joined(...Object.entries(measures).map(([title, value]) => `${title}: ${value.toPrecision(2)}`));
    button.firstChild.className = `dot ${contact ?? ""}`;
    setText(button.lastChild, joined(name, contact && (sites.length > 2 ? contact : contactWords(contact))));
  });
}

function showBands(powersUv2) {
  for (const { band, bar, value } of bars) {
    const uv = powersUv2?.[band] == null ? null : Math.sqrt(powersUv2[band]);
    bar.style.setProperty("--share", Math.min(1, uv / FULL_BAR_UV));
    setText(value, uv === null ? "–" : uv.toFixed(uv < 100 ? 1 : 0));
  }
}

function showAverages(view) {
  byId("evoked-card").hidden = !view?.averages;
  if (!view?.averages) return;
  const colours = ["alpha", "gamma", "theta", "beta", "delta"];
  const curves = Object.entries(view.averages).map(([text, { count, uv }], at) => ({
    title: `${text} × ${count}`,
    name: colours[at % colours.length],
    count,
    uv,
  }));
  setChildren(byId("evoked-legend"), curves.map(({ title }) => title), (title, at) => {
    const entry = element("span", {}, title);
    Object.assign(entry.style, { color: `var(--${curves[at].name})`, marginLeft: "1em", display: "inline-block" });
    return entry;
  });
  drawAverages(byId("evoked"), view.times_s, curves);
}

function showStages({ stage, confidence, hypnogram, cues, night_cues: count } = {}) {
  byId("stages-card").hidden = hypnogram == null;
  if (hypnogram == null) return;
  const estimate = stage === "?" ? "No usable signal" : joined(stage === "W" ? "Awake" : stage, `${percent(confidence)} sure`);
  setText(byId("stage"), stage ? estimate : "After 30 s");
  setText(byId("cue-count"), cues ? `Cues: ${cues}, ${count} so far` : "");
  drawStages(byId("stages"), hypnogram);
}

function showSupplies({ battery, card, headset_battery_percent: headset }) {
  const lasts = ({ seconds_left: seconds }) => seconds != null && `about ${roughly(seconds)}`;
  const charge = battery?.percent != null && `${Math.round(battery.percent)} %`;
  const outlook = charge && (battery.charging ? "charging" : lasts(battery));
  setText(byId("battery"), battery ? joined(charge, outlook) || "No gauge" : "–");
  byId("headset").hidden = headset == null;
  setText(byId("headset-battery"), `${Math.round(headset ?? 0)} %`);
  setText(byId("card"), card?.free_bytes == null ? "–" : joined(`${size(card.free_bytes)} free`, lasts(card)));
}

function followSpectrum() {
  const latest = signal.spectrum(chosen);
  powers = latest && latest.map((power, at) => (powers ? powers[at] + 0.08 * (power - powers[at]) : power));
  const above = FREQUENCIES_HZ.indexOf(4);
  const peak = powers ? powers.indexOf(Math.max(...powers.slice(above)), above) : 0;
  const standsOut = peak > above && powers[peak] > 3 * powers[above];
  setText(byId("peak"), joined(standsOut && `peak ${FREQUENCIES_HZ[peak].toFixed(1)} Hz`, "µV²/Hz"));
  drawSpectrum(byId("spectrum"), powers?.map((power) => Math.log10(Math.max(power, 1e-9))));
}

everyFrame((seconds) => {
  signal.advance(seconds);
  if (byId("live").hidden) return;
  trace.draw(signal, names, chosen, seconds);
  drawReward(byId("reward-trace"), signal);
});
