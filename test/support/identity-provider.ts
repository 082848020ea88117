/** An OIDC provider on loopback, which publishes one key and lasts as long as the test file that starts it. */

import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { afterAll } from "vitest";

export async function startIdentityProvider() {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const keys = JSON.stringify({ keys: [{ ...(await exportJWK(publicKey)), kid: "one", alg: "ES256" }] });
  const server = createServer((_, response) => response.end(keys));
  await once(server.listen(0, "127.0.0.1"), "listening");
  afterAll(() => void server.close());
  return {
    issuer: `http://127.0.0.1:${server.address().port}/`,
    sign: (claims) => new SignJWT(claims).setProtectedHeader({ alg: "ES256", kid: "one" }).sign(privateKey),
  };
}
