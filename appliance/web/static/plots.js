// Drawing on canvases. Colours come from the style sheet.

import { FREQUENCIES_HZ } from "./signal.js";
import { clock } from "./text.js";

export const BANDS_HZ = { delta: [1, 4], theta: [4, 8], alpha: [8, 13], beta: [13, 30], gamma: [30, 45] };

const RANGES_UV = [25, 50, 100, 200, 500, 1000, 2000, 5000];
const FEWEST_EPOCHS = 5;
const EPOCHS_AN_HOUR = 120;
const STAGES = [["W", "Wake", "warm"], ["R", "REM", "gamma"], ["1", "N1", "alpha"], ["2", "N2", "theta"], ["3", "N3", "delta"]];
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });
const style = getComputedStyle(document.body);
const colour = (name) => style.getPropertyValue(`--${name}`).trim();
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

export function everyFrame(draw) {
  const calm = matchMedia("(prefers-reduced-motion: reduce)");
  let lastMs = 0;
  requestAnimationFrame(function frame(nowMs) {
    requestAnimationFrame(frame);
    if (calm.matches && nowMs - lastMs < 500) return;
    draw(Math.min((nowMs - lastMs) / 1000, 1));
    lastMs = nowMs;
  });
}

function blank(canvas) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, Math.min(devicePixelRatio, 2)];
  const [columns, rows] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: `11px ${style.fontFamily}`, lineJoin: "round", textBaseline: "middle" });
  return { pen, width, height };
}

function label(pen, text, x, y, textAlign = "left") {
  Object.assign(pen, { fillStyle: colour("quiet"), textAlign });
  pen.fillText(text, x, y);
}

function rule(pen, x, y, width, height, name = "line") {
  pen.fillStyle = colour(name);
  pen.fillRect(Math.round(x), Math.round(y), width, height);
}

function stroke(pen, path, strokeStyle, lineWidth) {
  Object.assign(pen, { strokeStyle, lineWidth });
  pen.stroke(path);
}

function pathOf(values, x, y, first = 0, last = values.length - 1) {
  const path = new Path2D();
  for (let at = first; at <= last; at++) path.lineTo(x(at), y(values[at]));
  return path;
}

function fillUnder(pen, path, left, right, bottom, fillStyle) {
  const area = new Path2D(path);
  area.lineTo(right, bottom);
  area.lineTo(left, bottom);
  Object.assign(pen, { fillStyle, globalAlpha: 0.16 });
  pen.fill(area);
  pen.globalAlpha = 1;
}

// The samples in view, and where each one goes. The newest is at the right edge.
function inView(signal, width, spanS = clamp(Math.round(width / 130), 4, 10)) {
  const step = width / (spanS * signal.rateHz);
  const { playhead } = signal;
  return {
    spanS,
    x: (at) => width - (playhead - at) * step,
    first: Math.max(0, Math.floor(playhead - width / step)),
    last: Math.ceil(playhead),
  };
}

export class Trace {
  rangeUv = 50;
  shownUv = 50;

  constructor(canvas) {
    this.canvas = canvas;
  }

  // Follows most of the signal, and lets a blink run off the edge.
  fit(signal, site) {
    const sizes = Float32Array.from(signal.sites[site] ?? [], Math.abs).sort();
    const neededUv = 1.5 * sizes[Math.floor(0.95 * sizes.length)];
    if (neededUv > this.rangeUv || neededUv < 0.25 * this.rangeUv) {
      this.rangeUv = RANGES_UV.find((range) => range >= neededUv) ?? RANGES_UV.at(-1);
    }
  }

  draw(signal, names, chosen, seconds) {
    const { pen, width, height } = this.#begin(seconds);
    if (!signal.sites.length) return label(pen, "No signal", width / 2, height / 2, "center");
    const { spanS, x, first, last } = inView(signal, width);
    const lane = (height - 20) / signal.sites.length;
    for (let second = 1; second < spanS; second++) rule(pen, (width * second) / spanS, 0, 1, height - 20);
    signal.sites.forEach((samples, site) => {
      const y = (uv) => lane * (site + 0.5 - 0.49 * clamp(uv / this.shownUv, -1, 1));
      stroke(pen, pathOf(samples, x, y, first, last), colour(site === chosen ? "accent" : "quiet"), 1.25);
      if (signal.sites.length > 1) label(pen, names[site] ?? "", 0, lane * site + 6);
    });
    label(pen, `±${this.rangeUv} µV`, 0, height - 7);
    label(pen, `${spanS} s`, width, height - 7, "right");
  }

  // The first site alone, large and bare.
  drawRibbon(signal, seconds) {
    const { pen, width, height } = this.#begin(seconds);
    if (!signal.sites.length) return rule(pen, 0, height / 2, width, 2);
    const { x, first, last } = inView(signal, width, width > 4 * height ? 6 : 3);
    const y = (uv) => height * (0.5 - 0.48 * clamp(uv / this.shownUv, -1, 1));
    stroke(pen, pathOf(signal.sites[0], x, y, first, last), colour("accent"), Math.max(1.5, height / 70));
  }

  #begin(seconds) {
    this.shownUv *= (this.rangeUv / this.shownUv) ** Math.min(1, 5 * seconds);
    return blank(this.canvas);
  }
}

export function drawReward(canvas, signal) {
  const { pen, width, height } = blank(canvas);
  if (!signal.sites.length) return;
  const { x, first, last } = inView(signal, width);
  const path = pathOf(signal.reward, x, (reward) => height - 1 - reward * (height - 3), first, last);
  fillUnder(pen, path, x(first), x(last), height, colour("warm"));
  stroke(pen, path, colour("warm"), 1.5);
}

// Rules a line at each power of ten, and gives the height of a value's logarithm.
function decades(pen, low, high, left, width, bottom) {
  const y = (level) => bottom - ((bottom - 8) * (clamp(level, low, high) - low)) / (high - low);
  for (let level = Math.ceil(low); level <= high; level += Math.ceil((high - low) / 6)) {
    rule(pen, left, y(level), width - left, 1);
    const text = level < -2 ? `1e${level}` : COMPACT.format(10 ** level).replace("K", "k");
    label(pen, text, left - 8, y(level), "right");
  }
  return y;
}

// `levels` are logarithms of µV²/Hz.
export function drawSpectrum(canvas, levels) {
  const { pen, width, height } = blank(canvas);
  const [left, bottom] = [34, height - 20];
  const high = Math.max(3, Math.ceil(Math.max(...(levels ?? []))));
  const y = decades(pen, high - 5, high, left, width, bottom);
  const xOf = (hz) => left + ((width - left) * (hz - 1)) / 44;
  for (const hz of [4, 8, 13, 20, 30]) label(pen, hz, xOf(hz), height - 6, "center");
  label(pen, "45 Hz", width, height - 6, "right");
  if (!levels) return;
  const x = (at) => xOf(FREQUENCIES_HZ[at]);
  for (const [band, edgesHz] of Object.entries(BANDS_HZ)) {
    const [first, last] = edgesHz.map((hz) => FREQUENCIES_HZ.indexOf(hz));
    const path = pathOf(levels, x, y, first, last);
    fillUnder(pen, path, x(first), x(last), bottom, colour(band));
    stroke(pen, path, colour(band), 1.5);
  }
}

export function drawOverview(canvas, overview) {
  const { pen, width, height } = blank(canvas);
  const times = overview?.times_s ?? [];
  if (times.length < 2) return label(pen, "Nothing to show", width / 2, height / 2, "center");
  const bands = Object.entries(overview.bands).map(([band, powers]) => [band, powers.map(Math.log10)]);
  const all = bands.flatMap(([, levels]) => levels);
  const [left, low] = [34, Math.floor(Math.min(...all))];
  const y = decades(pen, low, Math.max(low + 1, Math.ceil(Math.max(...all))), left, width, height - 20);
  const x = (at) => left + ((width - left) * times[at]) / times.at(-1);
  for (const [band, levels] of bands) stroke(pen, pathOf(levels, x, y), colour(band) || colour("quiet"), 1.5);
  for (const [share, align] of [[0, "left"], [0.5, "center"], [1, "right"]]) {
    label(pen, clock(share * times.at(-1)), left + share * (width - left), height - 6, align);
  }
}

export function drawProgress(canvas, sessions, number) {
  const { pen, width, height } = blank(canvas);
  const highest = Math.max(...sessions.flatMap(({ training, baseline }) => [training, baseline]));
  const [left, right, top, bottom] = [46, width - 8, 8, height - 24];
  const x = (at) => left + ((right - left) * at) / (sessions.length - 1);
  const y = (value) => bottom - ((bottom - top) * value) / highest;
  for (const value of [0, highest / 2, highest]) {
    rule(pen, left - 8, y(value), width, 1);
    label(pen, value ? number(value) : "0", left - 14, y(value), "right");
  }
  const every = Math.ceil(sessions.length / 8);
  for (let at = 0; at < sessions.length; at += every) label(pen, at + 1, x(at), height - 7, "center");
  for (const [key, name] of [["baseline", "quiet"], ["training", "accent"]]) {
    const values = sessions.map((session) => session[key]);
    const dots = new Path2D();
    for (const [at, value] of values.entries()) dots.roundRect(x(at) - 3, y(value) - 3, 6, 6, 3);
    stroke(pen, pathOf(values, x, y), colour(name), 1.5);
    pen.fillStyle = colour(name);
    if (sessions.length <= 40) pen.fill(dots);
  }
}

// An average of a few epochs is mostly noise. It would set the scale, so it waits while a better one shows.
export function drawAverages(canvas, timesS, curves) {
  const { pen, width, height } = blank(canvas);
  if (!curves.length) return label(pen, "Waiting for a marker", width / 2, height / 2, "center");
  const enough = Math.min(FEWEST_EPOCHS, Math.max(...curves.map(({ count }) => count)));
  const shown = curves.filter(({ count }) => count >= enough);
  const rangeUv = 5 * Math.ceil(Math.max(1, ...shown.flatMap(({ uv }) => uv.map(Math.abs))) / 5);
  const xOf = (timeS) => (width * (timeS - timesS[0])) / (timesS.at(-1) - timesS[0]);
  const y = (uv) => ((height - 20) / 2) * (1 - uv / rangeUv);
  for (const ms of [0, 200, 400, 600]) {
    rule(pen, xOf(ms / 1000), 0, 1, height - 20);
    label(pen, `${ms} ms`, xOf(ms / 1000), height - 7, "center");
  }
  rule(pen, 0, y(0), width, 1);
  label(pen, `±${rangeUv} µV`, width, 6, "right");
  for (const { name, uv } of shown) stroke(pen, pathOf(uv, (at) => xOf(timesS[at]), y), colour(name), 1.5);
}

// A letter stands for 30 s. An unusable epoch is left blank.
export function drawStages(canvas, letters) {
  const { pen, width, height } = blank(canvas);
  const hours = Math.max(1, Math.ceil(letters.length / EPOCHS_AN_HOUR));
  const [left, rowHeight] = [34, (height - 18) / STAGES.length];
  const x = (epoch) => left + ((width - left) * epoch) / (hours * EPOCHS_AN_HOUR);
  STAGES.forEach(([letter, title, name], row) => {
    const y = (row + 0.5) * rowHeight;
    label(pen, title, 0, y);
    rule(pen, left, y, width, 1);
    for (const { index, 0: run } of letters.matchAll(new RegExp(`${letter}+`, "g"))) {
      rule(pen, x(index), y - 5, Math.max(1, x(run.length) - left), 11, name);
    }
  });
  label(pen, `${hours} h`, width, height - 7, "right");
  label(pen, "0", left, height - 7);
}
