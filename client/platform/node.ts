import { Blob } from "node:buffer";
import http from "node:http";
import https from "node:https";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import WebSocket from "ws";
import {
  type Bucket,
  FORBIDDEN,
  type NetworkOptions,
  type Platform,
  sizeOf,
  type Transfer,
} from "./types.ts";

const CLOSE_WITHIN_MS = 2000;
const CHUNK_BYTES = 256 * 1024;

interface Failure {
  readonly reason: string;
  readonly code?: number;
}

/** The gateway also answers 403 to a wrong stage or path. Only the body tells the two apart, if it is passed on. */
function refusalOf(status: number | undefined, body: string): Failure {
  if (status === 401 || (status === 403 && /not authorized/.test(body)))
    return { reason: "the token was refused", code: 535 };
  if (status === 403 && body === "")
    return { reason: "the token was refused, or the URL is wrong (status 403)", code: FORBIDDEN };
  const advice = status === 403 ? "; check the URL's path" : status === 429 ? "; too many requests" : "";
  return { reason: `the handshake was answered with status ${status}${advice}` };
}

function begin(
  url: string,
  options: http.RequestOptions,
  { agent }: NetworkOptions,
): { request: http.ClientRequest; response: Promise<http.IncomingMessage> } {
  const { signal } = options;
  const request = (url.startsWith("https:") ? https : http).request(url, {
    ...options,
    agent: agent as http.Agent,
  });
  const response = new Promise<http.IncomingMessage>((resolve, reject) => {
    request.on("response", resolve).on("error", (error) => reject(signal?.aborted ? signal.reason : error));
  });
  return { request, response };
}

async function* counted(blob: Blob, onProgress: Transfer["onProgress"]): AsyncGenerator<Uint8Array> {
  for (let at = 0; at < blob.size; at += CHUNK_BYTES) {
    yield new Uint8Array(await blob.slice(at, at + CHUNK_BYTES).arrayBuffer());
    onProgress?.(Math.min(at + CHUNK_BYTES, blob.size), blob.size);
  }
}

export const platform: Platform = {
  openSocket(url, token, events, { agent }) {
    const socket = new WebSocket(url, {
      headers: { Authorization: `Bearer ${token}` },
      agent: agent as http.Agent,
    });
    let failure: Failure | undefined;
    socket.on("open", events.open);
    socket.on("message", (data) => events.message(data.toString()));
    socket.on("pong", events.pong);
    socket.on("unexpected-response", async (_, response) => {
      failure = refusalOf(response.statusCode, await text(response).catch(() => ""));
      socket.terminate();
    });
    socket.on("error", ({ message }) => {
      failure ??= { reason: message };
    });
    socket.on("close", (code) =>
      events.close(failure?.reason ?? `the socket closed with ${code}`, failure?.code),
    );
    return {
      send: (text) => socket.send(text),
      ping: () => socket.ping(),
      close(code) {
        socket.close(code);
        // A dead socket never answers the close, and would keep the process alive.
        setTimeout(() => socket.terminate(), CLOSE_WITHIN_MS).unref();
      },
    };
  },
};

export const bucket: Bucket = {
  async put(url, body, { signal, onProgress }, network) {
    const total = sizeOf(body);
    const blob = ("size" in body ? body : new Blob([body as Uint8Array<ArrayBuffer>])) as Blob;
    // The bucket refuses a chunked body, and Deno's fetch would send a stream as one.
    const { request, response } = begin(
      url,
      { method: "PUT", headers: { "content-length": total }, signal },
      network,
    );
    const sending = pipeline(counted(blob, onProgress), request);
    // A refusal may come before the body has gone, and says more than the broken pipe.
    sending.catch((error) => request.destroy(error));
    const answer = await response;
    await text(answer);
    return answer.statusCode ?? 0;
  },

  async get(url, signal, network) {
    if (!network.agent) return fetch(url, { signal });
    const { request, response } = begin(url, { signal }, network);
    request.end();
    const answer = await response;
    return new Response(Readable.toWeb(answer) as ReadableStream, { status: answer.statusCode });
  },
};
