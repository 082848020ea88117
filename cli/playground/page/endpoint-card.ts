/** The card that shows one endpoint and what it receives. */

import { type ApexClient, connect, type Endpoint, type Message } from "../../../client/index.ts";
import type { Identity } from "../target.ts";
import { attempt, describeError, element, prependBounded } from "./dom.ts";
import type { FrameLog } from "./frames.ts";
import type { Timeline } from "./timeline.ts";

const MAX_MESSAGES = 100;

export interface Surroundings {
  readonly frames: FrameLog;
  readonly timeline: Timeline;
  /** Aborted when the page turns to another stack. */
  readonly signal: AbortSignal;
}

/** One endpoint, with a socket of its own for as long as it is attached. */
export class EndpointCard {
  readonly view: HTMLElement;
  readonly #identity: Identity;
  readonly #page: Surroundings;
  readonly #state = element("span");
  readonly #button = element("button");
  readonly #alert = element("p", "alert");
  readonly #inbox = element("ol", "inbox");
  #attachment: Promise<Endpoint> | undefined;

  constructor(identity: Identity, page: Surroundings) {
    this.#identity = identity;
    this.#page = page;
    const at = identity.name.lastIndexOf("@");
    const title = element(
      "h3",
      "",
      identity.name.slice(0, at),
      element("span", "quiet", identity.name.slice(at)),
    );
    const controls = element("div", "row", this.#state, this.#button);
    this.view = element("article", "endpoint", title, controls, this.#alert, this.#inbox);
    this.view.ariaLabel = identity.name;
    this.#alert.role = "alert";
    this.#inbox.ariaLive = "polite";
    this.#button.onclick = () =>
      attempt(this.#alert, async () =>
        this.#attachment ? (await this.#attachment).detach() : this.attach(),
      );
    this.#show("detached");
  }

  /** Gives the present attachment, if there is one. */
  attach(): Promise<Endpoint> {
    this.#attachment ??= this.#open().catch((error) => {
      this.#ended();
      throw error;
    });
    return this.#attachment;
  }

  async #open(): Promise<Endpoint> {
    const { name, url, token } = this.#identity;
    const { signal } = this.#page;
    this.#show("attaching");
    const client = await connect({ url, token, signal });
    const close = (): void => {
      signal.removeEventListener("abort", close);
      client.close();
    };
    signal.addEventListener("abort", close);
    this.#observe(client);
    const endpoint = await client.attach(name, { signal }).catch((error) => {
      close();
      throw error;
    });
    this.#show("attached");
    endpoint.listen((message) => this.#received(message));
    endpoint.closed.then((error) => {
      close();
      this.#ended();
      if (error) this.#alert.textContent = describeError(error);
    });
    return endpoint;
  }

  #observe(client: ApexClient): void {
    client.on("frame", (frame) => this.#page.frames.add(this.#identity.name, frame));
    client.on("report", (report) => this.#page.timeline.report(report));
    client.on("error", (error) => {
      this.#alert.textContent = describeError(error);
    });
    client.on("status", ({ type }) => {
      if (type !== "closed") this.#show(type === "connected" ? "attached" : "reconnecting");
    });
  }

  #received(message: Message): void {
    const content = message.type === "bytes" ? `${message.bytes().length} bytes` : message.text();
    const item = element("li", "", element("span", "quiet", message.from), element("p", "content", content));
    prependBounded(this.#inbox, item, MAX_MESSAGES);
  }

  #ended(): void {
    this.#attachment = undefined;
    this.#show("detached");
  }

  #show(state: "detached" | "attaching" | "attached" | "reconnecting"): void {
    this.#state.className = `badge ${state === "attached" ? "good" : state === "detached" ? "" : "waiting"}`;
    this.#state.textContent = state;
    this.#button.textContent = state === "detached" ? "Attach" : "Detach";
  }
}
