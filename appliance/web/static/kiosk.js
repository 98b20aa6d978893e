// The visitor's screen. It has no controls: the unit notices people by the headband's contact.

import { watch } from "./link.js";
import { Trace, everyFrame } from "./plots.js";
import { Signal } from "./signal.js";
import { byId, setText } from "./text.js";

const STEPS = ["fitting", "eyes open", "eyes closed", "result"];
const CLEAR_RATIO = 1.5;
const FAREWELL = "Take the headband off when you are ready.";
const WORDS = {
  waiting: ["Hear your brain’s rhythm", "Put on the headband to begin."],
  fitting: ["Settle the headband", "Press it gently against your head, then hold still."],
  "eyes open": ["Keep your eyes open", "Rest your gaze on the circle, and relax your jaw."],
  "eyes closed": ["Now close your eyes", "Just listen. A sound will tell you when to open them."],
  closed: ["Back in a moment", "The exhibit is not running just now."],
};

const signal = new Signal();
const trace = new Trace(byId("trace"));

function verdict(result) {
  if (result.power_ratio >= CLEAR_RATIO) {
    const times = result.power_ratio.toFixed(result.power_ratio < 10 ? 1 : 0);
    return ["Your alpha rhythm grew", `It had ${times} times the power with your eyes closed. ${FAREWELL}`];
  }
  const title = result.power_ratio > 1 / CLEAR_RATIO ? "Your alpha rhythm held steady" : "Your alpha rhythm eased";
  return [title, `That is fine too: it varies by person and by day. ${FAREWELL}`];
}

function showResult(result) {
  byId("dial").hidden = Boolean(result);
  byId("result").hidden = !result;
  if (!result) return;
  const amplitudesUv = { open: result.alpha_open_uv, closed: result.alpha_closed_uv };
  for (const [id, uv] of Object.entries(amplitudesUv)) {
    setText(byId(id).firstChild, `${uv.toFixed(1)} µV`);
    byId(id).style.setProperty("--share", uv / Math.max(...Object.values(amplitudesUv)));
  }
}

watch((status) => {
  const open = status.mode === "kiosk" && status.state === "running";
  const view = (open && status.view) || {};
  const scene = open ? status.phase : "closed";
  document.body.dataset.scene = scene;
  const [title, advice] = view.result ? verdict(view.result) : (WORDS[scene] ?? WORDS.closed);
  setText(byId("title"), title);
  setText(byId("advice"), advice);
  STEPS.forEach((step, at) => (byId("steps").children[at].ariaCurrent = step === scene ? "step" : null));
  const counting = scene.startsWith("eyes") && view.seconds_left != null;
  setText(byId("count"), counting ? String(Math.ceil(view.seconds_left)) : "");
  setText(byId("visitors"), view.visitors ? `${view.visitors} ${view.visitors > 1 ? "visitors" : "visitor"} so far` : "");
  byId("dial").style.setProperty("--progress", view.progress ?? 0);
  byId("dial").style.setProperty("--reward", open ? Math.max(0, status.reward ?? 0) : 0);
  showResult(view.result);
  // With nobody there the input is only noise, which is not to be shown or scaled to.
  if (STEPS.includes(scene)) signal.take(status);
  else signal.clear();
  trace.fit(signal, 0);
});

everyFrame((seconds) => {
  signal.advance(seconds);
  trace.drawRibbon(signal, seconds);
});

addEventListener("click", () => document.documentElement.requestFullscreen?.().catch(() => {}));
