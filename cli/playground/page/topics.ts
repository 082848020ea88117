/** The page's panel for topics. */

import type { Endpoint } from "../../../client/index.ts";
import { byId, describeError, field, onSubmit, setOptions } from "./dom.ts";
import { TopicCard } from "./topic-card.ts";

const MAX_JOINED = 12;

/** Wires up the form with which an endpoint creates or joins a topic. `attach` gives an endpoint of the page. */
export function showTopics(
  names: readonly string[],
  attach: (name: string) => Promise<Endpoint> | undefined,
): void {
  const [list, alert] = [byId("joined"), byId("topic-alert")];
  list.replaceChildren();
  setOptions("topic-user", names);
  field("members").value = names[1] ?? "";

  const chosen = async (): Promise<Endpoint> => {
    if (list.childElementCount >= MAX_JOINED) throw new Error("Leave a topic first.");
    const endpoint = await attach(field("topic-user").value);
    if (!endpoint) throw new Error("Topics take an endpoint's token. Add one under Change stack.");
    return endpoint;
  };
  const join = async (endpoint: Endpoint, name: string): Promise<void> => {
    const card = new TopicCard(endpoint.address, endpoint.topic(name));
    await card.open();
    list.append(card.view);
    try {
      await card.follow();
    } catch (error) {
      alert.textContent = `${endpoint.address}: ${describeError(error)}`;
    }
    card.view.remove();
  };

  onSubmit("topic", "topic-alert", async () => {
    const name = field("topic-name").value.trim();
    await join(await chosen(), name);
  });
  onSubmit("create-topic", "topic-alert", async () => {
    const [name, open] = [field("topic-name").value.trim(), field("open").checked];
    const users = field("members").value.split(/[\s,;]+/);
    const owner = await chosen();
    const domain = owner.address.slice(owner.address.lastIndexOf("@"));
    const members = users.filter(Boolean).map((user) => (user.includes("@") ? user : user + domain));
    await owner.createTopic(name, { members, open });
    await join(owner, name);
  });
}
