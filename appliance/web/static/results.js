// A training's result and a person's progress in plain words, as the report gives them.

import { drawProgress } from "./plots.js";
import { capital, clock, element, joined } from "./text.js";

const WITHHELD = {
  blind: ["Blind study", "This session is part of a blind study, so no result is shown."],
  short: ["Too short", "There is no result, because too little was usable. It takes 30 s of training and 5 s of baseline."],
  baseline: [
    "Baseline unfit",
    "There is no result, because the baseline did not fit the training. That happens when the eyes are open for one and closed for the other, or when the sensor moves.",
  ],
  unmeasured: ["See the report", "This recording holds no result of its own. The full report works one out from the signal."],
};

const band = ([low, high]) => `${+low.toPrecision(3)}–${+high.toPrecision(3)}\u00a0Hz`;
const number = (value) => value.toFixed(value >= 99.95 ? 0 : value >= 9.995 ? 1 : 2);
const signed = (value, decimals) => `${value > 0 ? "+" : value < 0 ? "−" : ""}${Math.abs(value).toFixed(decimals)}`;
const value = ({ kind }, mean) => number(mean) + (kind === "amplitude" ? "\u00a0µV" : "");
const paragraph = (text, className = "") => element("p", { className }, text);

function measureName({ kind, sites, band_hz: bandHz, over_hz: overHz }) {
  const [site, other] = sites.map((name) => `\u2068${name}\u2069`); // A right-to-left name keeps its place.
  const at = site ? ` at ${site}` : "";
  if (kind === "amplitude") return `${band(bandHz)} amplitude${at}`;
  if (kind === "coherence") return `${band(bandHz)} coherence${other ? ` of ${site} and ${other}` : at}`;
  if (other) return `ratio of ${band(bandHz)} amplitude${at} to ${overHz ? band(overHz) : "that"} at ${other}`;
  return `ratio of ${band(bandHz)} to ${band(overHz ?? bandHz)} amplitude${at}`;
}

// A coherence is a share already, so its change is a difference.
const change = ({ kind }, { training, baseline }) =>
  kind === "coherence"
    ? signed(training.toFixed(2) - baseline.toFixed(2), 2)
    : `${signed(Math.round(100 * (training / baseline - 1)), 0)}\u00a0%`;

const goal = (training) => `${training.direction === "down" ? "lower" : "raise"} the ${measureName(training)}`;

export function shortResult(training) {
  if (!training) return "";
  return training.result ? change(training, training.result) : WITHHELD[training.withheld][0];
}

export function resultWords(training) {
  const { result, withheld, unfit_s: unfitS, parts } = training;
  const sentences = [
    `The goal was to ${goal(training)}.`,
    result
      ? `It was ${value(training, result.training)} over ${clock(result.training_s)} of usable training, against ${value(training, result.baseline)} in the baseline.`
      : WITHHELD[withheld][1],
  ];
  const remarks = [
    result && unfitS > 0 && `This leaves out ${clock(unfitS)} of training that its baseline did not fit.`,
    parts > 1 && `The session was interrupted, and this covers all ${parts} of its recordings.`,
    training.is_sham && "This was a sham session: the sound followed an earlier recording.",
    training.is_simulated && "The person was simulated.",
    result && "Rhythms come and go by themselves, so one session cannot show an effect of training.",
  ];
  const headline = [element("b", {}, shortResult(training)), element("span", { className: "note" }, "against the baseline")];
  return [
    ...(result ? [element("p", { className: "score" }, ...headline)] : []),
    paragraph(sentences.join(" ")),
    paragraph(remarks.filter(Boolean).join(" "), "note"),
  ];
}

function key(name, title) {
  const dot = element("i", { className: "dot" });
  dot.style.setProperty("--colour", `var(--${name})`);
  return element("span", {}, dot, title);
}

export const legend = (keys) => keys.map(([name, title]) => key(CSS.escape(name), title));

export function progressCard(series) {
  const { sessions } = series;
  const [first, last] = [sessions[0], sessions.at(-1)];
  const count = `${sessions.length} session${sessions.length > 1 ? "s" : ""}`;
  const traits = joined(count, series.eyes && `eyes ${series.eyes}`, series.is_sham && "sham", series.is_simulated && "simulated");
  const course = (name) => `from ${value(series, first[name])} to ${value(series, last[name])}`;
  const text =
    sessions.length > 1
      ? `From the first session to the latest, training went ${course("training")}, and the baseline ${course("baseline")}.`
      : `Training was ${value(series, last.training)}, and the baseline ${value(series, last.baseline)}.`;
  const card = element(
    "section",
    { className: "card progress" },
    element("div", { className: "card-head" }, element("h2", {}, "Progress"), element("span", { className: "note" }, traits)),
    paragraph(`${capital(goal(series))}. ${text}`),
  );
  if (sessions.length > 1) {
    const canvas = element("canvas", { role: "img", ariaLabel: "Training and baseline in each session" });
    new ResizeObserver(() => drawProgress(canvas, sessions, number)).observe(canvas);
    card.append(
      canvas,
      element("p", { className: "note legend" }, ...legend([["accent", "Training"], ["quiet", "Baseline"]])),
      paragraph("The baselines show what lasts. The sensor's place and fit move both lines.", "note"),
    );
  }
  return card;
}
