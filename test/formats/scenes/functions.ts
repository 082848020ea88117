/** A scene of a function in the middle of a backlog. `../functions.test.ts` takes it up. */

import { MINUTE } from "../../../shared/core/limits.ts";
import { data, HOLD } from "../../support/apex-xml.ts";
import { HANDLERS, type Relay } from "../relay.ts";
import { attached, FRED } from "./stage.ts";

const SUPPORT = "support@example.com";
export const PULL = `POST /v1/endpoints/${SUPPORT}/pull`;

export const FUNCTION_SCENES = {
  /** The function has 12 of 14 messages and has answered none. It has held a reply for a subaddress of fred's. */
  async backlog(relay: Relay) {
    Object.assign(relay.ports.settings, HANDLERS);
    const fred = await attached(relay, FRED);
    for (let n = 1; n <= 14; n++)
      await fred.request(data({ from: FRED, to: [SUPPORT], content: `<n>${n}</n>`, options: [HOLD] }));
    const { token } = relay.launched[0].event;
    const reader = "the-recorded-reader";
    await relay.http(token, PULL, { reader, lifetime: MINUTE, limit: 6 });
    for (const limit of [4, 2]) await relay.http(token, PULL, { reader, limit });
    await relay.http(token, "POST /v1/messages", { to: "fred/1@example.com", text: "Noted", hold: true });
    return { token, reader };
  },
};
