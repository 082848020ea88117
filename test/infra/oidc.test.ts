import { expect, test } from "vitest";
import { principalFrom } from "../../shared/core/identity/oidc.ts";

function nameFrom(api, claim, claims) {
  const settings = { domain: "example.com", issuer: "", audiences: ["web"], claims: { [api]: claim } };
  return principalFrom({ aud: "web", sub: "1", iat: 1, ...claims }, api, settings).name;
}

const email = "fred@example.com";

test.each([
  ["apex", "email", { email, email_verified: true }, email],
  ["apex", "email", { email, email_verified: "true" }, email],
  ["apex", "cognito:username", { "cognito:username": "fred" }, email],
  ["apex", "sub", { sub: "auth0|7" }, "auth0|7@example.com"],
  ["wos", "node", { node: "Alpha.example.com" }, "alpha.example.com"],
])("%s by %s: %j is %s", (api, claim, claims, name) => {
  expect(nameFrom(api, claim, claims)).toBe(name);
});

test.each([
  ["apex", "email", { email }, "email_verified is not true"],
  ["apex", "email", { email, email_verified: "false" }, "email_verified is not true"],
  ["apex", "https://example.com/email", { "https://example.com/email": email }, "_verified is not true"],
  ["apex", "username", { username: email }, 'the user name has a "@"'],
  ["wos", "username", { username: "example.com" }, 'the user name has a "."'],
  ["wos", "node", { node: "example.org" }, "a name under it"],
  ["wos", undefined, {}, "no claim is configured"],
])("%s by %s: %j is refused", (api, claim, claims, reason) => {
  expect(() => nameFrom(api, claim, claims)).toThrow(reason);
});
