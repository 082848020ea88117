/** The description against the operations. test/support/http-api.ts holds it to real responses. */

import * as v from "valibot";
import { describe, expect, test } from "vitest";
import { describeApi } from "../../scripts/openapi.ts";
import { ROUTES } from "../../shared/apex/http/routes.ts";
import { faultsOf, OPENAPI, resolved } from "../support/http-api.ts";

test("the description has the API's routes and no others", () => {
  const described = Object.entries(OPENAPI.paths).flatMap(([path, operations]) =>
    Object.keys(operations).map((method) => `${method.toUpperCase()} ${path}`),
  );
  expect(described.sort()).toEqual(ROUTES.map(({ method, path }) => `${method} ${path}`).sort());
});

test("the description is what `npm run openapi` writes", () => {
  expect(OPENAPI).toEqual(describeApi());
});

test("every reference leads somewhere", () => {
  const references = [...JSON.stringify(OPENAPI).matchAll(/"\$ref":"([^"]+)"/g)].map(([, $ref]) => ({
    $ref,
  }));
  expect(references).not.toEqual([]);
  expect(references.filter((each) => !resolved(each))).toEqual([]);
});

test("a response with a missing, stray or mistyped field does not pass", () => {
  const schema = { $ref: "#/components/schemas/SendResponse" };
  expect(
    [{ id: "a" }, {}, { id: 1 }, { id: "a", more: 1 }].map((each) => faultsOf(schema, each).length),
  ).toEqual([0, 1, 1, 1]);
});

describe.for(ROUTES)("$method $path", ({ method, path, parameters: taken }) => {
  const fields = Object.fromEntries(
    taken.filter((each) => each.in === "body").map(({ name, schema }) => [name, schema]),
  );
  const query = taken.filter((each) => each.in === "query").map(({ name }) => name);
  const { parameters = [], requestBody } = OPENAPI.paths[path]?.[method.toLowerCase()] ?? {};
  const { properties = {}, required = [] } = resolved(requestBody?.content["application/json"].schema) ?? {};

  test("has the parameters that are described", () => {
    const namesIn = (place) =>
      parameters
        .map(resolved)
        .filter((each) => each.in === place)
        .map(({ name }) => name);
    expect(namesIn("path")).toEqual(path.match(/(?<=\{)\w+/g) ?? []);
    expect(namesIn("query")).toEqual(query);
  });

  test("has the fields that are described, with their ranges", () => {
    expect(Object.keys(properties)).toEqual(Object.keys(fields));
    const takes = (name, value) => v.safeParse(fields[name], value).success;
    expect(required).toEqual(Object.keys(fields).filter((name) => !takes(name, undefined)));
    for (const [name, { type, minimum, maximum }] of Object.entries(properties)) {
      if (type) expect(takes(name, true), name).toBe(type === "boolean");
      if (minimum !== undefined)
        expect([takes(name, minimum - 1), takes(name, minimum)], name).toEqual([false, true]);
      if (maximum !== undefined)
        expect([takes(name, maximum), takes(name, maximum + 1)], name).toEqual([true, false]);
    }
  });
});
