import { describe, expect, test } from "vitest";
import {
  AddressError,
  baseOf,
  domainOf,
  isService,
  isWithin,
  parseAddress,
  parseDomain,
} from "../../shared/core/values/address.ts";

describe("parseAddress", () => {
  test("keeps the case of the local part and folds the domain", () => {
    expect(parseAddress("Fred/appl=WB@Example.COM")).toStrictEqual({
      identity: "Fred/appl=WB@example.com",
      local: "Fred/appl=WB",
      name: "Fred",
      subaddress: "appl=WB",
      domain: "example.com",
    });
  });

  test.each(["fred f@localhost", "<é😀'&>@[10.0.0.1]", `${"€".repeat(85)}@example.com`])(
    "accepts %s",
    (text) => {
      expect(parseAddress(text).identity).toBe(text);
    },
  );

  test.each([
    ["fred", "exactly one @"],
    ["fred@a@b", "exactly one @"],
    ["@example.com", "name is empty"],
    ["/x@example.com", "name is empty"],
    ["fred/@example.com", "subaddress is empty"],
    ["fred/a/b@example.com", "more than one /"],
    ["fred\n@example.com", "control character"],
    ["fred\u0085@example.com", "control character"],
    ["fred\uffff@example.com", "XML cannot carry"],
    ["fred\ud83d@example.com", "XML cannot carry"],
    [`a${"€".repeat(85)}@example.com`, "255 bytes"],
    ["fred@", "not a domain"],
  ])("refuses %j", (text, cause) => {
    expect(() => parseAddress(text)).toThrow(AddressError);
    expect(() => parseAddress(text)).toThrow(cause);
  });
});

describe("parseDomain", () => {
  test("folds names and literals", () => {
    expect(["A-1.Example.com", "[IPv6:2001:DB8::1]"].map(parseDomain)).toEqual([
      "a-1.example.com",
      "[ipv6:2001:db8::1]",
    ]);
  });

  test.each([
    "",
    "a..b",
    "a.",
    "-a",
    "a-",
    "a_b",
    "a\n",
    "\u212a.com",
    "a".repeat(64),
    `${"a.".repeat(128)}a`,
    "[10.0.0.256]",
    "[10.0.0]",
    "[IPv6:1::2::3]",
  ])("refuses %j", (text) => expect(() => parseDomain(text)).toThrow(AddressError));
});

test("takes identities apart", () => {
  expect(domainOf("fred/a@example.com")).toBe("example.com");
  expect(["fred/a@example.com", "fred@example.com"].map(baseOf)).toEqual([
    "fred@example.com",
    "fred@example.com",
  ]);
  expect(["apex=report@a", "Apex=report@a", "fred/apex=x@a"].map(isService)).toEqual([true, false, false]);
});

test("a host is within a domain only at a label boundary", () => {
  const hosts = ["example.com", "a.b.Example.com", "badexample.com", "com"];
  expect(hosts.map((host) => isWithin(host, "example.com"))).toEqual([true, true, false, false]);
});
