// The last seconds of the run's signal, and their spectrum.

const KEPT_S = 14;
const LAG_S = 0.35; // Samples come in bursts. Playing them this late makes the motion even.
const HIGH_PASS_HZ = 0.5;
const WINDOW_S = 2;

export const FREQUENCIES_HZ = Array.from({ length: 89 }, (_, at) => 1 + at / 2);

// One-sided density in µV²/Hz under a Hann window, by Goertzel's recurrence.
export function density(samples, rateHz) {
  const hann = samples.map((_, at) => Math.sin((Math.PI * at) / samples.length) ** 2);
  const mean = samples.reduce((sum, value) => sum + value, 0) / samples.length;
  const shaped = samples.map((value, at) => (value - mean) * hann[at]);
  const scale = 2 / (rateHz * hann.reduce((sum, weight) => sum + weight * weight, 0));
  return FREQUENCIES_HZ.map((hz) => {
    const turn = 2 * Math.cos((2 * Math.PI * hz) / rateHz);
    let last = 0;
    let before = 0;
    for (const value of shaped) {
      const next = value + turn * last - before;
      before = last;
      last = next;
    }
    return scale * (last * last + before * before - turn * last * before);
  });
}

export class Signal {
  constructor() {
    this.clear();
  }

  clear() {
    Object.assign(this, { sites: [], reward: [], drifts: [], folder: null, end: null, behind: 0 });
  }

  take({ folder, trace }) {
    if (folder !== this.folder) this.clear();
    this.folder = folder;
    const count = trace?.eeg[0]?.length;
    if (!count) return;
    if (trace.start !== this.end) {
      // What follows a gap must not be joined to what came before it.
      this.sites = trace.eeg.map(() => []);
      this.reward = [];
      this.drifts = [];
      this.behind = 0;
    }
    this.end = trace.end;
    this.rateHz = trace.rate_hz;
    const follow = 1 - Math.exp((-2 * Math.PI * HIGH_PASS_HZ) / this.rateHz);
    trace.eeg.forEach((samples, site) => {
      let drift = this.drifts[site] ?? samples[0] ?? 0;
      for (const value of samples) {
        drift += follow * ((value ?? drift) - drift);
        this.sites[site].push((value ?? drift) - drift);
      }
      this.drifts[site] = drift;
    });
    for (let at = 0; at < count; at++) this.reward.push(Math.max(0, trace.reward?.[at] ?? 0));
    for (const kept of [...this.sites, this.reward]) kept.splice(0, kept.length - KEPT_S * this.rateHz);
    this.behind = Math.min(this.behind + count, 3 * LAG_S * this.rateHz);
  }

  // Moves the playhead on: a little faster when it is far behind, and slower when it is catching up.
  advance(seconds) {
    if (!this.sites.length) return;
    const pace = 0.6 + (0.4 * this.behind) / (LAG_S * this.rateHz);
    this.behind = Math.max(0, this.behind - pace * seconds * this.rateHz);
  }

  get playhead() {
    return this.reward.length - 1 - this.behind;
  }

  spectrum(site) {
    const count = Math.round(WINDOW_S * this.rateHz);
    return this.sites[site]?.length >= count ? density(this.sites[site].slice(-count), this.rateHz) : null;
  }
}
