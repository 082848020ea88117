/** Durations as people type them, such as `90s`. */

import { DAY, HOUR, MINUTE, SECOND } from "../shared/core/limits.ts";

const UNITS: Readonly<Record<string, number>> = { s: SECOND, m: MINUTE, h: HOUR, d: DAY };

export const DURATION_FORM = "a whole number above 0 and a unit, such as 90s, 15m, 12h or 30d";

/** The milliseconds in a duration as typed on a command line, or `undefined` if it is not one. */
export function parseDuration(text: string): number | undefined {
  const [, count, unit = ""] = /^([1-9]\d{0,6})([a-z])$/.exec(text) ?? [];
  const unitMs = UNITS[unit];
  return unitMs === undefined ? undefined : Number(count) * unitMs;
}
