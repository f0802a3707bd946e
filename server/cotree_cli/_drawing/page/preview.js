// The preview of a repair. It is shown only beside the revision that it was made from.

import { ask, get, pause } from "./asking.js";
import { byId, setText } from "./panel.js";

/** While edits or keystrokes come faster than this, no repair is started. */
const REST_SECONDS = 0.4;

export class Preview {
  /** The answer that is shown, if any. */
  shown = null;
  #wish = "";
  #request = new AbortController();
  #isGenusTyped = false;

  constructor(onChange) {
    this.onChange = onChange;
    byId("genus").addEventListener("input", () => (this.#isGenusTyped = true));
  }

  /** Call this whenever the map or a control has changed. */
  update(map) {
    const input = byId("genus");
    const isOn = byId("preview").checked;
    if (!this.#isGenusTyped) input.value = map.suggestedGenus;
    const wish = JSON.stringify([isOn, input.value, map.revision, map.started]);
    if (wish === this.#wish) return;
    this.#wish = wish;
    this.#request.abort();
    this.#show(null);
    if (isOn && !input.validity.valid)
      this.#say("The genus must be a whole number of 0 or more.", true);
    else if (isOn) this.#fetch({ revision: map.revision, genus: input.valueAsNumber });
  }

  async #fetch(numbers) {
    const { signal } = (this.#request = new AbortController());
    this.#say("Repairing…");
    try {
      await pause(REST_SECONDS);
      const answer = await ask("preview", numbers, signal);
      this.#show(answer);
      byId("download").onclick = () => this.#download(numbers, answer.fileName);
      this.onChange();
    } catch (error) {
      if (!signal.aborted) this.#say(`Cannot repair: ${error.message}`, true);
    }
  }

  async #download(numbers, download) {
    try {
      const href = URL.createObjectURL(await (await get("download", numbers)).blob());
      Object.assign(document.createElement("a"), { href, download }).click();
      URL.revokeObjectURL(href);
    } catch (error) {
      this.#say(`Cannot download: ${error.message}`, true);
    }
  }

  #show(answer) {
    this.shown = answer;
    this.#say(answer?.deeds ?? "");
    setText(byId("command"), answer?.command ?? "");
    byId("result").hidden = !answer;
  }

  #say(text, isError = false) {
    setText(byId("deeds"), text);
    byId("deeds").classList.toggle("error", isError);
  }
}
