// Lists the browsers that have been let in, and takes their access away.

import { request } from "./link.js";
import { byId, element, joined, say, whileBusy } from "./text.js";

const KIOSK_ONLY = {
  label: "Kiosk only",
  route: "kiosk-only",
  question: (who) => `Let ${who} only watch the kiosk?`,
  done: "can now only watch the kiosk",
};
const SHUT_OUT = {
  label: "Shut out",
  route: "shut-out",
  question: (who) => `Shut ${who} out?`,
  done: "is shut out",
  className: "stop",
};

function action(phone, { label, route, question, done, className = "" }) {
  const button = element("button", { className }, label);
  button.setAttribute("aria-label", `${label}: ${phone.name}`);
  button.onclick = () =>
    whileBusy(button, byId("answer"), async () => {
      if (!confirm(question(phone.own ? "this phone" : phone.name))) return;
      await request(`/api/phones/${phone.id}/${route}`, {});
      if (phone.own) return location.replace("/");
      say(byId("answer"), `${phone.name} ${done}.`);
      await showPhones();
    });
  return button;
}

function row(phone) {
  const added = new Date(`${phone.added}T12:00`).toLocaleDateString([], { dateStyle: "medium" });
  const tag = phone.own ? "This phone" : phone.connected ? "Watching now" : "";
  const facts = joined(phone.kiosk_only && "Only watches the kiosk", `Let in by the ${phone.way} on ${added}`);
  const title = [element("b", { dir: "auto" }, phone.name), element("span", { className: "tag" }, tag)];
  const actions = (phone.kiosk_only ? [SHUT_OUT] : [KIOSK_ONLY, SHUT_OUT]).map((each) => action(phone, each));
  return element(
    "li",
    { className: "card" },
    element("div", {}, element("p", {}, ...title), element("p", { className: "note" }, facts)),
    element("div", { className: "actions" }, ...actions),
  );
}

async function showPhones() {
  const { phones } = await request("/api/phones");
  byId("phones").replaceChildren(...phones.map(row));
  byId("none").hidden = phones.length > 0;
}

showPhones().catch((error) => say(byId("answer"), error.message, true));
