/** What users read about a setting, in their editor and in the manual, must agree with its row. */

import { readFileSync } from "node:fs";
import { Duration, RemovalPolicy } from "aws-cdk-lib";
import { RetentionDays } from "aws-cdk-lib/aws-logs";
import { describe, expect, test } from "vitest";
import { CONTEXT_NAMES } from "../../infra/context.ts";
import { checkSettings, SETTINGS } from "../../infra/settings.ts";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const tables = read("shared/core/settings.ts") + read("infra/settings.ts");
const manual = read("docs/reference/deploying.md");
const plain = (value) => value?.toMilliseconds?.() ?? value;

function documentedDefault(text) {
  const [, unit, count] = /^Duration\.(\w+)\((\d+)\)$/.exec(text) ?? [];
  if (unit) return Duration[unit](Number(count)).toMilliseconds();
  const [type, member] = text.split(".");
  return { RemovalPolicy, RetentionDays }[type]?.[member] ?? JSON.parse(text.replace(/ \(.*\)$/, ""));
}

describe.each(Object.entries(SETTINGS))("%s", (name, row) => {
  test("has a comment that gives its default", () => {
    const [, text] = new RegExp(`@default (.+?)\\s+\\*/\\s+${name}:`).exec(tables) ?? [];
    // A default that begins with a dash is described in words.
    if (text.startsWith("- ")) expect(typeof row.default).toMatch(/undefined|string/);
    else expect(documentedDefault(text)).toBe(row.kind === "flag" ? false : plain(row.default));
  });

  test("is a context key, and is in the manual", () => {
    expect(CONTEXT_NAMES).toContain(name);
    expect(manual).toContain(`\`${name}\``);
  });
});

test.each([
  [{ removalPolicy: RemovalPolicy.SNAPSHOT }, "removalPolicy is SNAPSHOT, but tables and queues have none"],
  [{ logLevel: "WARN" }, 'logLevel is "WARN". Give INFO or DEBUG'],
  [{ maxHold: Duration.millis(5) }, "maxHold is 5 ms. Give a whole number of at least 1000 ms"],
  [{ memorySize: 1.5 }, "memorySize is 1.5. Give a whole number from 128 to 10240"],
])("a prop that no context could give is refused with a remedy: %#", (props, message) => {
  expect(() => checkSettings(props)).toThrow(message);
});
