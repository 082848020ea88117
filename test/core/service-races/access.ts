/** The races of the access service's conditional writes. */

import { BARNEY, BETTY, FRED, type Races, Scene, WILMA } from "./scene.ts";

/** Fred blocks Barney and Wilma at the same moment. */
async function blocksBoth(scene: Scene): Promise<boolean> {
  const first = await scene.holdBefore(/^put access#/, () => block(scene, BARNEY));
  await block(scene, WILMA);
  await first();
  const maySend = (actor) => scene.call(FRED, "access:query", { owner: FRED, actor, actions: ["core:data"] });
  return !(await maySend(BARNEY)) && !(await maySend(WILMA));
}

function block(scene: Scene, actor: string): Promise<void> {
  return scene.call(FRED, "access:set", { owner: FRED, actor, actions: ["all:none"], transID: 1 });
}

export const RACES: Races = {
  "of an owner's first two access entries, one is lost": () => blocksBoth(new Scene()),
  async "of two further access entries, one is lost"() {
    const scene = new Scene();
    await block(scene, BETTY);
    return blocksBoth(scene);
  },
};
