/** The page's log of what goes over the wire. */

import type { LineEvents } from "../../../client/index.ts";
import { byId, element, prependBounded, timeOfDay } from "./dom.ts";

const MAX_FRAMES = 300;

/** Every WebSocket message of every client on the page. */
export class FrameLog {
  readonly #list = byId("frames");

  constructor() {
    this.#list.replaceChildren();
    byId("clear-frames").onclick = () => this.#list.replaceChildren();
  }

  add(name: string, { direction, text }: LineEvents["frame"]): void {
    const caption = `${timeOfDay()} ${name} ${direction === "out" ? "sent" : "received"}`;
    const row = element("li", direction, element("span", "quiet", caption), element("pre", "", text));
    prependBounded(this.#list, row, MAX_FRAMES);
  }
}
