/** What `backend()` makes of answers that a healthy deployment does not give. */

import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { backend } from "../../client/backend.ts";

const JSON_TYPE = { "content-type": "application/json" };
const refusing =
  (status, code, headers = {}) =>
  (response) =>
    response
      .writeHead(status, { "content-type": "application/problem+json", ...headers })
      .end(JSON.stringify({ code, detail: "no" }));
const accepting = (response) => response.writeHead(202, JSON_TYPE).end('{"id":"a"}');

/** The last answer is given again and again. */
async function scripted(...answers) {
  const keys = [];
  const server = createServer((request, response) => {
    const count = keys.push(request.headers["idempotency-key"]);
    (answers[count - 1] ?? answers.at(-1))(response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const api = backend({ url: `http://127.0.0.1:${server.address().port}`, token: "t" });
  return { api, keys, send: (options) => api.send("fred@example.com", "hi", options) };
}

test("a cut connection, the gateway's throttle and a rate are tried again under one key", async () => {
  const throttling = (response) => response.writeHead(429, JSON_TYPE).end('{"message":"Too Many Requests"}');
  const { keys, send } = await scripted(
    (response) => response.destroy(),
    throttling,
    refusing(429, 421),
    accepting,
  );
  expect(await send()).toEqual({ id: "a" });
  expect(keys).toEqual(Array(4).fill(keys[0]));
  await send();
  expect(keys[4]).not.toBe(keys[0]);
});

test("it gives up after five attempts, even on a body that is cut short", async () => {
  const { keys, send } = await scripted((response) => response.writeHead(502, JSON_TYPE).end('{"mess'));
  await expect(send()).rejects.toMatchObject({ status: 502, code: 421 });
  expect(keys).toHaveLength(5);
});

test("a full mailbox is left to the caller, with the time to wait", async () => {
  const { keys, send } = await scripted(refusing(429, 450, { "retry-after": "30" }));
  await expect(send()).rejects.toMatchObject({ status: 429, code: 450, retryAfter: 30_000 });
  expect(keys).toHaveLength(1);
});

test("a signal ends the wait for Retry-After", async () => {
  const { keys, send } = await scripted(refusing(429, 421, { "retry-after": "20" }));
  const stopping = new AbortController();
  const sending = send({ signal: stopping.signal });
  await expect.poll(() => keys).toHaveLength(1);
  stopping.abort(new Error("enough"));
  await expect(sending).rejects.toThrow("enough");
  expect(keys).toHaveLength(1);
});

test("creating a topic is tried again for the rate, but not when its outcome is in doubt", async () => {
  const { api, keys } = await scripted(refusing(429, 421), (response) => response.destroy());
  await expect(api.createTopic("bowling")).rejects.toMatchObject({
    status: 0,
    reason: "unavailable",
    temporary: true,
  });
  expect(keys).toHaveLength(2);
});

test("a refusal has the reason that the API gives, or else that of its code", async () => {
  const problem = {
    code: 450,
    detail: "no",
    reason: "from-a-later-relay",
    temporary: true,
    retryAfter: 1234,
  };
  const { send } = await scripted(refusing(403, 537), (response) =>
    response.writeHead(429, { "content-type": "application/problem+json" }).end(JSON.stringify(problem)),
  );
  await expect(send()).rejects.toMatchObject({
    reason: "forbidden",
    temporary: false,
    retryAfter: undefined,
  });
  await expect(send()).rejects.toMatchObject({ reason: problem.reason, temporary: true, retryAfter: 1234 });
});
