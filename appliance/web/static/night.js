// A night's choices, and its alarm.

import { request } from "./link.js";
import { byId, offer, roughly, setText, showField, whileBusy } from "./text.js";

const [early, end, cues, button] = ["alarm-window", "alarm-end", "cues", "end-alarm"].map(byId);
const [OFF, DAY_MIN] = ["off", 24 * 60];

const minutesOf = (text) => text.split(/[:.]/).reduce((total, part) => 60 * total + Number(part), 0);
const timeOf = (minutes) => [Math.floor(minutes / 60), minutes % 60].map((part) => `${part}`.padStart(2, "0")).join(":");

export function takeNight(chosen, usual) {
  const alarm = chosen.alarm ?? usual.alarm ?? OFF;
  const times = alarm === OFF ? [7 * 60] : alarm.split(/[-–]/).map(minutesOf);
  const earlyMin = (times.at(-1) - times[0] + DAY_MIN) % DAY_MIN;
  const lengths = [...new Set([0, 15, 30, 45, 60, earlyMin])];
  offer(early, [[OFF, "Off"], ...lengths.map((min) => [min, min ? `Up to ${min} min early` : "On time"])]);
  early.value = alarm === OFF ? OFF : earlyMin;
  end.value = timeOf(times.at(-1));
  cues.value = chosen.cues ?? usual.cues ?? OFF;
}

// Gives whether the night will make any sound.
export function showNight(isNight) {
  end.required = isNight && early.value !== OFF;
  showField(early, isNight);
  showField(end, end.required);
  showField(cues, isNight);
  return end.required || (isNight && cues.value === "slow-wave");
}

export function nightRequest() {
  const start = () => timeOf((minutesOf(end.value) - early.value + DAY_MIN) % DAY_MIN);
  const alarm = early.value === OFF || !end.value ? OFF : +early.value ? `${start()}-${end.value}` : end.value;
  return { alarm, cues: cues.value };
}

export function showAlarm({ alarm }) {
  byId("alarm-card").hidden = !alarm;
  if (!alarm) return;
  const planned = `Alarm ${alarm.window.replace("-", "–")}, in ${roughly(alarm.seconds_left)} at the latest`;
  setText(byId("alarm-text"), alarm.ringing ? "The alarm is ringing." : planned);
  setText(button, alarm.ringing ? "End alarm" : "Turn off");
  button.className = alarm.ringing ? "primary" : "small";
}

button.onclick = () =>
  (button.className === "primary" || confirm("Turn the alarm off?")) &&
  whileBusy(button, byId("answer"), () => request("/api/end-alarm", {}));
