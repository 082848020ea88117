/** The page's panel for sending between endpoints. */

import { identitiesOf, type Target } from "../target.ts";
import { byId, element, field, onSubmit, setOptions } from "./dom.ts";
import { EndpointCard, type Surroundings } from "./endpoint-card.ts";
import { showPresence } from "./presence.ts";
import { showTopics } from "./topics.ts";

/** Shows a row of endpoints for each deployment, and wires up the form that sends between them. */
export function showApex(targets: readonly Target[], page: Surroundings): void {
  const cards = new Map<string, EndpointCard>();
  const rows = targets.map((target) => {
    const row = element("div", "deployment");
    for (const identity of identitiesOf(target, "endpoint")) {
      const card = new EndpointCard(identity, page);
      cards.set(identity.name, card);
      row.append(card.view);
    }
    return row;
  });
  byId("endpoints").replaceChildren(...rows);

  const names = [...cards.keys()];
  setOptions("from", names);
  setOptions("recipients", names);
  field("to").value = names[1] ?? "";
  showPresence(names, (name) => cards.get(name)?.attach());
  showTopics(names, (name) => cards.get(name)?.attach());

  onSubmit("send", "send-alert", async () => {
    const [from, to, text] = [field("from").value, field("to").value.trim(), field("text").value];
    const options = {
      hold: field("hold").checked,
      trace: field("trace").checked,
      deadline: milliseconds("deadline"),
      reportAfter: milliseconds("report-after"),
    };
    const sender = await cards.get(from)?.attach();
    if (!sender) throw new Error("Sending takes an endpoint's token. Add one under Change stack.");
    await page.timeline.follow({ from, to, text, options }, sender.track(to, text, options));
  });
}

function milliseconds(id: string): number | undefined {
  const { value, valueAsNumber } = field(id);
  return value === "" ? undefined : Math.round(valueAsNumber * 1000);
}
