/** Scenes of what is stored for a socket and for its identity. `../sockets.test.ts` takes them up. */

import { segments } from "../../support/apex-frames.ts";
import { OVERRIDE } from "../../support/apex-xml.ts";
import type { Relay } from "../relay.ts";
import { ALPHA, attached, BARNEY, BETA, FRED, held, note, VERSION, WILMA } from "./stage.ts";

export const SOCKET_SCENES = {
  /** Fred has asked for all of an hour's reports, and alpha has used four fifths of a day's uploads. */
  async budgets(relay: Relay) {
    const settings = { reportsPerHour: 4, uploadBytesPerDay: 1000 };
    Object.assign(relay.ports.settings, settings);
    const fred = await attached(relay, FRED);
    for (const n of [1, 2, 3, 4]) await fred.request(held(BARNEY, n));
    await relay.client(ALPHA).call("WOS_CreateFile", { size: 800 });
    return { settings };
  },

  /** A datagram and a WOS call have each come but for one segment. */
  async segments(relay: Relay) {
    const fred = await attached(relay, FRED);
    const [first, apex, ...others] = segments("cut", held(BARNEY, 1), 100);
    for (const segment of [first, ...others]) await fred.write(segment);

    const params = { host: BETA, version: VERSION, triplets: note("in pieces") };
    const call = JSON.stringify({ jsonrpc: "2.0", id: "cut", method: "WOSP_SendMessage", params });
    const [wos, last] = [call.slice(0, 80), call.slice(80)].map((text, at) =>
      JSON.stringify({
        jsonrpc: "2.0",
        method: "WOS_Segment",
        params: { id: "cut", index: at + 1, count: 2, text },
      }),
    );
    await relay.client(ALPHA).write(last);
    return { missing: { apex, wos } };
  },

  /** Wilma's first socket has been told that her second has taken the endpoint. */
  async told(relay: Relay) {
    await attached(relay, WILMA, "evicted");
    await attached(relay, WILMA, WILMA, OVERRIDE);
  },
};
