/** Reads a table of rights from its text. `tables.ts` explains the notation. */

import { ATTEMPTS, type Attempt } from "./attempts.ts";
import { CALLERS, type Door } from "./callers.ts";
import type { Variation } from "./scene.ts";

export interface Cell {
  readonly caller: string;
  /** `yes`, `void`, `-` or a reply code. */
  readonly expected: string;
}

export interface Row {
  readonly name: string;
  readonly door: Door;
  readonly attempt: Attempt;
  readonly cells: readonly Cell[];
}

export interface Table {
  readonly title: string;
  readonly variation: Variation;
  readonly rows: readonly Row[];
}

export function table(title: string, variation: Variation): (text: TemplateStringsArray) => Table {
  return ([text = ""]) => {
    const [header = [], ...lines] = text
      .split("\n")
      .filter((line) => line.trim() !== "")
      .map((line) => line.split("|").map((part) => part.trim()));
    const callers = (header[1] ?? "").split(/ +/);
    const unknown = callers.find((caller) => !(caller in CALLERS));
    if (unknown !== undefined) throw new Error(`${title}: callers.ts has no "${unknown}"`);
    return { title, variation, rows: lines.map((line) => rowOf(line, callers)) };
  };
}

function rowOf([name = "", door = "", text = ""]: readonly string[], callers: readonly string[]): Row {
  const attempt = ATTEMPTS[name];
  if (!attempt?.by[door as Door]) throw new Error(`attempts.ts has no "${name}" by ${door}`);
  const values = text.split(/ +/);
  if (values.length !== callers.length || !values.every((value) => /^(yes|void|-|\d{3})$/.test(value)))
    throw new Error(`"${name}" by ${door} needs yes, void, - or a code for each of ${callers.join(", ")}`);
  const cells = callers.map((caller, at) => ({ caller, expected: values[at] as string }));
  return { name, door: door as Door, attempt, cells };
}
