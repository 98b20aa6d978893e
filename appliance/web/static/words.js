// The kiosk's words, in the language of the unit's file. Whatever that file leaves out is in English.

import { request } from "./link.js";
import { setText } from "./text.js";

const ASK_EVERY_MS = 5000;
const FIRST_RETRY_MS = 1000;

export class Words {
  #formats = [];

  constructor({ language, direction, texts, english }) {
    Object.assign(this, { language, direction, texts, english });
  }

  number(value, digits = 0) {
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
    return (this.#formats[digits] ??= new Intl.NumberFormat([this.language, "en"], options)).format(value);
  }

  // A text has at most one kind of placeholder, which `value` fills.
  text(key, value = null, digits = 0) {
    const forms = this.texts[key] ?? this.english[key];
    if (value === null) return forms.other;
    const plurals = new Intl.PluralRules([this.#languageOf(key), "en"], { minimumFractionDigits: digits });
    return (forms[plurals.select(value)] ?? forms.other).replace(/\{\w+\}/g, this.number(value, digits));
  }

  // With no key, it empties the target.
  show(target, key, value, digits) {
    setText(target, key ? this.text(key, value, digits) : "");
    const [lang, dir] = [this.#languageOf(key), key in this.texts ? this.direction : "ltr"];
    if (target.lang !== lang || target.dir !== dir) Object.assign(target, { lang, dir });
  }

  #languageOf(key) {
    return key in this.texts ? this.language : "en";
  }
}

// Calls `take` with the words, and again when they change, since nobody is there to reload the page.
export async function watchWords(take) {
  let known = "";
  for (;;) {
    const reply = await request("/api/words").catch(() => null);
    if (reply && JSON.stringify(reply) !== known) {
      known = JSON.stringify(reply);
      take(new Words(reply));
    }
    await new Promise((resolve) => setTimeout(resolve, known ? ASK_EVERY_MS : FIRST_RETRY_MS));
  }
}
