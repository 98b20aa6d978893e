// How the training goes: its block, score and rules, and the full-screen view.

import { everyFrame } from "./plots.js";
import { byId, capital, element, joined, percent, setChildren, setText } from "./text.js";

const FOLLOW_S = 0.8; // Rewards leap twice a second, which would be restless to watch.
const [calm, disc, score] = ["calm", "disc", "score"].map(byId);

let [reward, shownReward] = [0, 0];
let levels = [];

export function showTraining(status) {
  const { view = {}, phase } = status;
  byId("training").hidden = !("block" in view);
  if (byId("training").hidden) return leaveCalm();
  reward = status.reward ?? 0;
  setText(byId("block"), view.block && view.blocks ? `Block ${view.block} of ${view.blocks}` : "Feedback");
  setText(byId("calm-phase"), phase === "training" ? "" : joined(capital(phase), view.eyes && `eyes ${view.eyes}`));
  score.hidden = !view.rules;
  setText(score.firstChild, `${Math.floor(view.score_s)}`);
  const share = view.block_reward_rate != null && `${percent(view.block_reward_rate)} of this block`;
  setText(score.lastChild, joined("s of reward", share));
  showRules(view.rules ?? []);
}

function titleOf({ kind, measure, band_hz: band, over_hz: over, direction }) {
  const hz = (range) => range.map((edge) => +edge.toFixed(1)).join("–");
  const what = measure === "coherence" ? " coherence" : measure === "ratio" && !over ? " ratio" : "";
  const verb = kind === "inhibit" ? "Hold down" : direction === "up" ? "Raise" : "Lower";
  return `${verb} ${hz(band)}${over ? ` over ${hz(over)}` : ""} Hz${what}`;
}

// The threshold is at the middle of each bar.
function showRules(rules) {
  setChildren(byId("rules"), rules.map(titleOf), (title) =>
    element("div", {}, element("dt", {}, title), element("dd", { className: "note" }), element("dd", {}, element("i"))),
  );
  levels = rules.map(({ value, threshold, direction, measure }, at) => {
    const level = value && threshold ? (levels[at] || value) + 0.2 * (value - (levels[at] || value)) : 0;
    const [, words, bar] = byId("rules").children[at].children;
    const digits = measure === "amplitude" ? `${threshold?.toFixed(1)} µV` : threshold?.toFixed(2);
    setText(words, threshold ? `threshold ${digits}` : "no threshold yet");
    bar.style.setProperty("--share", level && Math.min(1, level / threshold / 2));
    bar.className = (direction === "up") === level > threshold ? "good" : "poor";
    return level;
  });
}

function leaveCalm() {
  if (calm.open) calm.close();
}

byId("open-calm").onclick = () => {
  document.documentElement.requestFullscreen?.().catch(() => {}); // An iPhone has none, and the view works without.
  calm.showModal();
};
calm.onclose = () => document.fullscreenElement && document.exitFullscreen();

everyFrame((seconds) => {
  if (!calm.open) return;
  shownReward += (reward - shownReward) * (1 - Math.exp(-seconds / FOLLOW_S));
  disc.style.setProperty("--reward", shownReward.toFixed(3));
});
