/** The page's panel for presence. */

import type { Endpoint, PresenceState } from "../../../client/index.ts";
import { byId, describeError, element, field, onSubmit, setOptions } from "./dom.ts";

const MAX_FOLLOWED = 20;

/** Wires up the form with which one endpoint follows another's presence. `attach` gives an endpoint of the page. */
export function showPresence(
  names: readonly string[],
  attach: (name: string) => Promise<Endpoint> | undefined,
): void {
  const list = byId("followed");
  list.replaceChildren();
  setOptions("follower", names);
  field("publisher").value = names[1] ?? "";

  onSubmit("presence", "presence-alert", async () => {
    if (list.childElementCount >= MAX_FOLLOWED) throw new Error("Stop following someone first.");
    const follower = await attach(field("follower").value);
    if (!follower) throw new Error("Following takes an endpoint's token. Add one under Change stack.");
    const publisher = field("publisher").value.trim();
    const feed = await follower.presence.subscribe(publisher);

    const [badge, detail, stop] = [element("span"), element("span", "quiet"), element("button", "", "Stop")];
    const title = element("span", "", `${follower.address} sees ${publisher}`);
    const row = element("li", "row", title, detail, badge, stop);
    stop.onclick = () => feed.close();
    list.prepend(row);
    try {
      for await (const state of feed) {
        badge.className = state.online ? "badge good" : "badge";
        badge.textContent = state.online ? "online" : "offline";
        detail.textContent = detailOf(state);
      }
    } catch (error) {
      byId("presence-alert").textContent = `${publisher}: ${describeError(error)}`;
    }
    row.remove();
  });
}

function detailOf({ online, lastSeen, tuples }: PresenceState): string {
  const seen =
    lastSeen === undefined ? "never seen" : `last seen ${new Date(lastSeen).toLocaleString("en-GB")}`;
  return [...(online ? [] : [seen]), ...tuples.map(({ destination }) => destination)].join(" · ");
}
