// The visitor's screen. It has no controls: the unit notices people by the headband's contact.

import { watch } from "./link.js";
import { Trace, everyFrame } from "./plots.js";
import { Signal } from "./signal.js";
import { byId, setText } from "./text.js";
import { watchWords } from "./words.js";

const STEPS = ["fitting", "eyes open", "eyes closed", "result"];
const CLEAR_RATIO = 1.25;
const SMALLEST_FIT = 0.4;

const signal = new Signal();
const trace = new Trace(byId("trace"));
const main = document.querySelector("main");
let words = null;
let latest = {};
let fittedText = "";

// The sentence is worked out from the numbers beside the bars, so that a visitor can check it.
function showResult(result) {
  const rounded = (uv) => Math.max(0.1, Math.round(10 * uv) / 10);
  const amplitudesUv = { open: rounded(result.alpha_open_uv), closed: rounded(result.alpha_closed_uv) };
  for (const [id, uv] of Object.entries(amplitudesUv)) {
    words.show(byId(id).firstChild, "result.amplitude", uv, 1);
    byId(id).style.setProperty("--share", uv / Math.max(...Object.values(amplitudesUv)));
  }
  const ratio = amplitudesUv.closed / amplitudesUv.open;
  const verdict = ratio >= CLEAR_RATIO ? "grew" : ratio > 1 / CLEAR_RATIO ? "steady" : "fell";
  words.show(byId("title"), `${verdict}.title`);
  words.show(byId("advice"), `${verdict}.advice`, ratio, 1);
  words.show(byId("more"), "result.farewell");
}

function showAdvice(scene, view) {
  const section = scene.replace(" ", "_");
  const prompt = view.still_on ? "waiting.still_on" : "waiting.advice";
  words.show(byId("title"), `${section}.title`);
  words.show(byId("advice"), scene === "waiting" ? "waiting.about" : `${section}.advice`);
  words.show(byId("more"), scene === "waiting" ? prompt : null);
}

// Shrinks a box's type until it has room. Only at the smallest size is a word broken.
function shrink(box, isCramped) {
  box.classList.remove("cramped");
  for (let scale = 1; scale >= SMALLEST_FIT; scale *= 0.95) {
    box.style.setProperty("--fit", scale);
    if (!isCramped(box)) return;
  }
  box.classList.add("cramped");
}

function fit() {
  const isWide = (box) => box.scrollWidth > box.clientWidth + 1;
  const holdsWide = (box) => [...box.children].some(isWide);
  main.style.setProperty("--fit", 1);
  for (const box of document.querySelectorAll("#steps, footer, #title")) shrink(box, isWide);
  shrink(main, () => main.scrollHeight > main.clientHeight + 1 || holdsWide(main));
}

function sceneOf({ mode, state, phase, view }) {
  if (mode !== "kiosk" || state !== "running") return "closed";
  // The run may move on between the reading of its phase and that of its view.
  return view.result ? "result" : phase === "result" ? "waiting" : phase;
}

function show() {
  if (!words) return;
  const scene = sceneOf(latest);
  const view = scene === "closed" ? {} : latest.view;
  document.body.dataset.scene = scene;
  byId("dial").hidden = scene === "result";
  byId("result").hidden = scene !== "result";
  if (scene === "result") showResult(view.result);
  else showAdvice(scene, view);
  STEPS.forEach((step, at) => (byId("steps").children[at].ariaCurrent = step === scene ? "step" : null));
  const counting = scene.startsWith("eyes") && view.seconds_left != null;
  setText(byId("count"), counting ? words.number(Math.ceil(view.seconds_left)) : "");
  words.show(byId("visitors"), view.visitors_in_all ? "page.visitors" : null, view.visitors_in_all);
  byId("dial").style.setProperty("--progress", view.progress ?? 0);
  byId("dial").style.setProperty("--reward", scene === "closed" ? 0 : Math.max(0, latest.reward ?? 0));
  const text = ["words", "result", "steps", "visitors"].map((id) => byId(id).textContent).join();
  if (text !== fittedText) fit();
  fittedText = text;
}

watchWords((newWords) => {
  words = newWords;
  Object.assign(document.documentElement, { lang: words.language, dir: words.direction });
  document.title = words.text("page.title");
  byId("trace").setAttribute("aria-label", words.text("page.trace"));
  for (const target of document.querySelectorAll("[data-words]")) words.show(target, target.dataset.words);
  show();
});

watch((status) => {
  latest = status;
  show();
  // With nobody there the input is only noise, which is not to be shown or scaled to.
  if (STEPS.includes(sceneOf(status))) signal.take(status);
  else signal.clear();
  trace.fit(signal, 0);
});

addEventListener("resize", fit);

everyFrame((seconds) => {
  signal.advance(seconds);
  trace.drawRibbon(signal, seconds);
});

addEventListener("click", () => document.documentElement.requestFullscreen?.().catch(() => {}));
