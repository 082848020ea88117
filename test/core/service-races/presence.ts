/** The races of the conditional writes of the presence service. */

import type { Races } from "./scene.ts";

export const RACES: Races = {};
