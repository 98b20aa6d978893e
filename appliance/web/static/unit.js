// The unit itself: its checks, its people and its power.

import { request } from "./link.js";
import { byId, capital, element, say, whileBusy, withCode } from "./text.js";

const TITLES = { computer: "Computer", chip: "Converter", bus: "Converter's bus", overlays: "Boot settings", card: "Storage" };
const VERDICTS = { fail: ["fault", "does not work"], warn: ["poor", "needs a look"], ok: ["good", "is fine"], skip: ["", ""] };
const note = byId("unit-note");

export async function loadChecks() {
  const { checks } = await request("/api/doctor");
  const order = Object.keys(VERDICTS);
  checks.sort((one, other) => order.indexOf(one.verdict) - order.indexOf(other.verdict));
  byId("checks").replaceChildren(...checks.map(checkRow));
  byId("findings").replaceChildren(...checks.filter(({ verdict }) => ["fail", "warn"].includes(verdict)).map(checkRow));
}

function checkRow({ name, verdict, finding, remedy }) {
  const [colour, words] = VERDICTS[verdict];
  const title = element("b", {}, element("i", { className: `dot ${colour}` }), `${TITLES[name] ?? capital(name)} ${words}`);
  const advice = verdict === "skip" ? "" : remedy; // What was skipped needs no mending.
  return element("li", {}, element("div", {}, title, element("p", { className: "note" }, ...withCode(`${finding} ${advice}`))));
}

function showPeople({ people }) {
  const rows = people.filter(({ participant }) => participant).map(({ participant }) => {
    const button = element("button", { className: "small", ariaLabel: `Forget ${participant}` }, "Forget");
    button.onclick = () =>
      confirm(`Forget the choices of ${participant}?`) &&
      whileBusy(button, note, async () => {
        showPeople(await request("/api/forget", { participant }));
        dispatchEvent(new Event("peoplechange"));
      });
    return element("li", {}, element("bdi", {}, participant), button);
  });
  byId("people").replaceChildren(...rows);
}

export function showUnit() {
  say(note, "");
  whileBusy(byId("check"), note, () => Promise.all([loadChecks(), request("/api/choices").then(showPeople)]));
}

byId("check").onclick = showUnit;

byId("power-off").onclick = () =>
  confirm("Power the unit off? A run that is under way is stopped and saved first.") &&
  whileBusy(byId("power-off"), note, async () => {
    await request("/api/power-off", {});
    say(note, "Powering off. Wait half a minute before you unplug it.");
  });

// On a phone the buttons are far below their answer.
new MutationObserver(() => note.textContent && scrollTo(0, 0)).observe(note, { childList: true });
