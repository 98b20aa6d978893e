// The button that opens a person's nights side by side.

import { request } from "./link.js";
import { element, say, whileBusy } from "./text.js";

// The unit stages new nights a few at a time, so this asks again until all are done or the user moves on.
export function offerTrends(button, note, person, isOffered) {
  button.hidden = !isOffered;
  say(note, "");
  button.onclick = () =>
    whileBusy(button, note, async () => {
      const place = location.hash;
      say(note, "Reading the nights. Each new one can take a minute.");
      for (let before = Infinity; ; ) {
        const { url, waiting } = await request("/api/trends", { person });
        if (location.hash !== place) return;
        if (!waiting || waiting >= before) {
          say(note, "");
          return location.assign(url);
        }
        before = waiting;
        say(note, `${waiting} ${waiting > 1 ? "nights are" : "night is"} still to be staged. What is done is kept. `);
        note.append(element("a", { href: url }, "Show the nights so far"));
      }
    });
}
