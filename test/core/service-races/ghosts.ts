/** The races of the conditional writes that concern sockets which have ended unseen. */

import { noteHeard } from "../../../shared/core/connection/liveness.ts";
import { HOUR, MINUTE } from "../../../shared/core/limits.ts";
import { ADMIN, BARNEY, type Races, Scene } from "./scene.ts";

export const RACES: Races = {
  async "finding an old socket gone moves lastSeen back behind a later visit"() {
    const scene = new Scene();
    (await scene.attach(BARNEY)).vanish();
    await scene.pass(5 * HOUR);
    const poll = () => scene.call(ADMIN, "presence", { address: BARNEY });
    const first = await scene.holdBefore(/^update presence#\S+ entry seenAt moves$/, poll);
    await (await scene.attach(BARNEY)).close();
    const leftAt = scene.now;
    await scene.pass(MINUTE);
    await first();
    return (await poll()).lastSeen === leftAt;
  },
  async "an answer that is handled after its socket's $disconnect brings the connection's record back"() {
    const scene = new Scene();
    await (await scene.attach(BARNEY)).close();
    await scene.run((context) => noteHeard(context, "connection0"));
    return scene.items(/^connection#/).length === 0;
  },
};
