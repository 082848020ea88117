/** The races of the conditional writes of the pubsub service. */

import type { Races } from "./scene.ts";

export const RACES: Races = {};
