// Everything that reaches the document goes through here, as text and never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Leaves the same text alone, or a screen reader would say it ten times a second.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// Rebuilds only when the items change, which keeps the focus and a choice where they are.
export function setChildren(target, items, make) {
  const key = JSON.stringify(items);
  if (target.builtFrom === key) return;
  target.builtFrom = key;
  target.replaceChildren(...items.map(make));
}

// `options` are pairs of a value and its title.
export const offer = (select, options) =>
  setChildren(select, options, ([value, title]) => element("option", { value }, title));

export function showField(field, isShown) {
  field.labels[0].hidden = !isShown;
}

// Messages put commands in backticks.
export const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? element("code", {}, part) : part));

export function say(target, text, failed = false) {
  target.textContent = text;
  target.classList.toggle("failed", failed);
}

// Runs a button's work, one at a time. A disabled button would lose the keyboard's focus.
export async function whileBusy(button, note, work) {
  if (button.getAttribute("aria-disabled")) return;
  button.setAttribute("aria-disabled", "true");
  try {
    await work();
  } catch (error) {
    say(note, error.message, true);
  } finally {
    button.removeAttribute("aria-disabled");
  }
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const fileName = (path) => path.split("/").pop();

export const percent = (share) => `${Math.round(100 * share)} %`;

export const joined = (...parts) => parts.filter(Boolean).join(" · ");

export const runName = ({ mode, protocol }) =>
  joined(capital(mode ?? ""), mode === "feedback" && protocol?.split("/").pop());

export function clock(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const two = (number) => String(number).padStart(2, "0");
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

export function roughly(seconds) {
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

export function size(bytes) {
  const [unit, scale] = bytes >= 1e9 ? ["GB", 1e9] : bytes >= 1e6 ? ["MB", 1e6] : ["kB", 1e3];
  return `${(bytes / scale).toFixed(bytes < 100 * scale ? 1 : 0)} ${unit}`;
}
