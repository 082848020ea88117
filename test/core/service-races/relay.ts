/** The races of the conditional writes of the relay. */

import type { Races } from "./scene.ts";

export const RACES: Races = {};
