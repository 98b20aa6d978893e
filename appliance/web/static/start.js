// The choices before a run, which begin as the person's last ones.

import { request } from "./link.js";
import { nightRequest, showNight, takeNight } from "./night.js";
import { byId, capital, fileName, joined, offer, percent, setText, showField } from "./text.js";

const form = byId("start-form");
const [person, newPerson, mode, protocol] = ["person", "new-person", "mode", "protocol"].map(byId);
const [site, sound, volume, minutes] = ["site", "sound", "volume", "minutes"].map(byId);
const [NOBODY, NEW] = ["nobody", "new"]; // The other people's values are numbers, so no name can clash.

let choices = null;
let protocolModes = [];
let isWhole = false;

// Without the unit's own list, or without the right to change settings, there is only what the status offers.
export async function loadChoices(status, isTrusted, isAfterRun) {
  const told = await request("/api/choices").catch(() => null);
  // A break in the Wi-Fi must not put the last person in place of the one who was chosen.
  if (told && !isAfterRun && JSON.stringify(told) === JSON.stringify(choices)) return;
  isWhole = Boolean(told) && isTrusted;
  protocolModes = status.protocol_modes ?? ["feedback"];
  choices = told ?? {
    modes: status.modes.map((name) => ({ name })),
    protocols: (status.protocols ?? []).map((name) => ({ name })),
    usual: { mode: status.mode, protocol: status.protocol },
    sites: [],
    sounds: [],
  };
  const people = isWhole ? choices.people : [];
  const named = people.flatMap(({ participant }, at) => (participant ? [[at, participant]] : []));
  offer(person, [[NOBODY, choices.usual.participant ?? "No name"], ...named, [NEW, "New…"]]);
  // In a study, a careless Start must not give a visitor the last one's code and arm.
  person.value = !people[0]?.participant ? NOBODY : choices.is_study ? NEW : 0;
  newPerson.value = "";
  offer(mode, choices.modes.map(({ name }) => [name, capital(name)]));
  offer(protocol, choices.protocols.map(({ name }) => [name, fileName(name)]));
  // The config's own spelling too, or its site would give way to the first.
  offer(site, [...new Set([...choices.sites, choices.usual.site])].filter(Boolean).map((name) => [name, name]));
  offer(sound, [["", "Usual"], ...choices.sounds.map((name) => [name, capital(fileName(name))])]);
  takeChoicesOf(person.value);
}

export const hasChoices = () => choices !== null;

export const sitesOffered = () => choices?.sites ?? [];

export const soundsOffered = () => choices?.sounds ?? [];

function takeChoicesOf(value, otherwise = choices.usual) {
  const people = isWhole ? choices.people : [];
  const last = value === NOBODY ? people.find(({ participant }) => !participant) : people[value];
  const chosen = last ?? otherwise;
  for (const [select, key] of [[mode, "mode"], [protocol, "protocol"], [site, "site"], [sound, "sound"]]) {
    const offered = [...select.options].map((option) => option.value);
    select.value = [chosen[key], choices.usual[key], offered[0]].find((each) => offered.includes(each));
  }
  volume.value = chosen.volume ?? choices.usual.volume;
  minutes.value = chosen.duration_s ? +(chosen.duration_s / 60).toFixed(2) : "";
  takeNight(chosen, choices.usual);
  describe();
}

function describe() {
  const kind = choices.modes.find(({ name }) => name === mode.value) ?? {};
  const trains = protocolModes.includes(mode.value);
  const about = (trains && choices.protocols.find(({ name }) => name === protocol.value)) || kind;
  showField(person, isWhole);
  showField(newPerson, person.value === NEW);
  showField(protocol, trains);
  showField(site, isWhole && trains && site.length > 0 && Boolean(about.sites?.includes(null)));
  showField(sound, isWhole && trains);
  const nightSounds = showNight(isWhole && Boolean(kind.is_night));
  showField(volume, isWhole && (!kind.is_silent || nightSounds));
  newPerson.required = person.value === NEW;
  setText(byId("description"), about.description ?? "");
  setText(byId("instructions"), about.instructions ?? "");
  setText(volume.labels[0].querySelector("b"), percent(volume.valueAsNumber));
  const name = person.value === NEW ? newPerson.value : person.selectedOptions[0].text;
  setText(byId("plan"), joined(isWhole && name, fileName(about.name ?? "")));
  const usualS = choices.usual.duration_s ?? about.length_s;
  minutes.placeholder = usualS ? `${Math.ceil(usualS / 60)}` : "No limit";
}

function participant() {
  if (person.value !== NEW) return choices.people[person.value]?.participant ?? null;
  const typed = newPerson.value.trim().normalize();
  if (!typed) throw new Error("Give the person a name or a code.");
  return typed;
}

export function startRequest() {
  const shown = (field) => !field.labels[0].hidden;
  const basic = {
    mode: mode.value,
    protocol: shown(protocol) || isWhole ? protocol.value : null,
    duration_s: minutes.value ? 60 * minutes.valueAsNumber : null,
  };
  if (!isWhole) return basic;
  const more = { site: site.value || null, sound: sound.value || null, volume: volume.valueAsNumber };
  return { ...basic, ...more, ...nightRequest(), participant: participant(), remember: true };
}

form.oninput = ({ target }) => {
  // Twenty minutes of training are no length for a night.
  if (target === mode) minutes.value = "";
  if (target === mode && mode.value === "kiosk") person.value = NOBODY; // Its visitors are not the last person.
  if (target === person) takeChoicesOf(person.value, { ...choices.usual, mode: mode.value });
  else describe();
};
