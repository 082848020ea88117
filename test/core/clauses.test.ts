/** `npm run test:clauses` says nothing of a clause that it does not find, so every way of writing one is tried here. */

import { expect, test } from "vitest";
import { clausesIn } from "../../simulation/clauses.ts";

const found = (source: string) => clausesIn("f", source).map(({ name }) => name);

test.for([
  '["pk", "absent"]',
  '[slotOf(user, 1), "present"]',
  '[SLOT + epoch, "=", first - 1]',
  '[names[lane], "has", id]',
  'is("owner", ownerOf(topic))',
  'atMost("tabs", 3, "size<=")',
  '{ any: [["due", "absent"], ["due", ">", now]] }',
])("finds %s", (clause) => {
  expect(found(`table.put(item, [${clause}]);`)).toEqual([`f:1 ${clause}`]);
});

test("finds a constant's clauses once for each write that uses them", () => {
  const source = [
    'const EXISTS = ["pk", "present"] as const;',
    "function write() {",
    "  const isSame = [",
    '    is("id", id),',
    "  ];",
    "  table.delete(key, isSame);",
    "  table.put(item, [...isSame, EXISTS]);",
    "}",
  ].join("\n");
  expect(found(source)).toEqual(['f:6 is("id", id)', 'f:7 is("id", id)', 'f:7 ["pk", "present"]']);
});

test("takes nothing else for a clause", () => {
  expect(found('write(users, "absent"); new Map([["&gt;", ">"]]); v.is(Request, json);')).toEqual([]);
});
