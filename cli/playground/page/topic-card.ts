/** The card that shows one topic. */

import type { Feed, Topic, TopicMessage } from "../../../client/index.ts";
import { attempt, element } from "./dom.ts";

const HISTORY_PAGE = 10;
const MAX_MESSAGES = 200;

/** A topic as one endpoint sees it: who is present, its messages with the newest first, and a form to publish. */
export class TopicCard {
  readonly view: HTMLElement;
  readonly #topic: Topic;
  readonly #present = element("p", "quiet");
  readonly #alert = element("p", "alert");
  readonly #messages = element("ol", "inbox");
  readonly #earlier = element("button", "", "Earlier");
  #feed: Feed | undefined;
  /** The first position that is shown, which is where the next page of history ends. */
  #oldest = 1;

  constructor(user: string, topic: Topic) {
    this.#topic = topic;
    const leave = element("button", "", "Leave");
    const title = element("h3", "", topic.name, element("span", "quiet", ` as ${user}`));
    this.view = element(
      "div",
      "endpoint",
      element("div", "row", title, leave),
      ...[this.#present, this.#form(), this.#alert, this.#messages, this.#earlier],
    );
    this.view.role = "group";
    this.view.ariaLabel = `${topic.name} as ${user}`;
    this.#alert.role = "alert";
    this.#messages.ariaLive = "polite";
    leave.onclick = () => this.#feed?.close();
    this.#earlier.onclick = () => attempt(this.#alert, () => this.#showEarlier());
  }

  /** Subscribes from now on, and shows the last page of what came before. */
  async open(): Promise<void> {
    const showPresent = (): void => {
      this.#present.textContent = `Present: ${[...(this.#feed?.present ?? [])].sort().join(", ")}`;
    };
    this.#feed = await this.#topic.subscribe({ onJoin: showPresent, onLeave: showPresent });
    this.#oldest = this.#feed.position + 1;
    showPresent();
    await attempt(this.#alert, () => this.#showEarlier());
  }

  /** Resolves when the endpoint leaves, and throws if it is removed or the topic is deleted. */
  async follow(): Promise<void> {
    for await (const message of this.#feed ?? []) {
      this.#messages.prepend(itemFor(message));
      if (this.#messages.childElementCount <= MAX_MESSAGES) continue;
      const dropped = this.#messages.lastElementChild as HTMLLIElement;
      dropped.remove();
      if (dropped.value > 0) this.#beginAt(dropped.value + 1);
    }
  }

  async #showEarlier(): Promise<void> {
    this.#earlier.disabled = true;
    try {
      const before = this.#oldest;
      const page = before > 1 ? await this.#topic.history({ before, limit: HISTORY_PAGE }) : [];
      // Newer messages have pushed out the one that this page ends at, so it would leave a gap.
      if (before !== this.#oldest) return;
      this.#messages.append(...page.map(itemFor).reverse());
      // A short page has reached the beginning, or what has expired.
      this.#beginAt(page.length < HISTORY_PAGE ? 1 : (page[0]?.position ?? 1));
    } finally {
      this.#earlier.disabled = false;
    }
  }

  #beginAt(position: number): void {
    this.#oldest = position;
    this.#earlier.hidden = position <= 1;
  }

  #form(): HTMLFormElement {
    const text = Object.assign(element("input"), { required: true, placeholder: "Text to publish" });
    text.ariaLabel = text.placeholder;
    const form = element("form", "row", text, element("button", "primary", "Publish"));
    form.onsubmit = (event) => {
      event.preventDefault();
      const { value } = text;
      text.value = "";
      attempt(this.#alert, () =>
        this.#topic.publish(value).catch((error) => {
          text.value ||= value;
          throw error;
        }),
      );
    };
    return form;
  }
}

function itemFor(message: TopicMessage): HTMLLIElement {
  const { position, from } = message;
  const content = message.type === "bytes" ? `${message.bytes().length} bytes` : message.text();
  const caption = element("span", "quiet", `${position ?? "transient"} · ${from}`);
  return Object.assign(element("li", "", caption, element("p", "content", content)), {
    value: position ?? 0,
  });
}
