/** The `Files` port. Every request to S3 is a presigned URL, since clients upload and download by themselves. */

import { AwsV4Signer } from "aws4fetch";
import { SECOND } from "../core/limits.ts";
import type { Files } from "../core/ports.ts";
import { backOff } from "./clock.ts";
import { type Environment, required } from "./environment.ts";

const HEAD_RETRIES = 2;
const HEAD_TIMEOUT_MS = 5 * SECOND;

/** Whatever type the sender gave its upload, no browser will show it as a page. */
const AS_ATTACHMENT = new URLSearchParams({
  "response-content-disposition": "attachment",
  "response-content-type": "application/octet-stream",
});

export class S3Files implements Files {
  private readonly env: Environment;

  /** `env` is read on use, as not every function has the bucket. */
  constructor(env: Environment) {
    this.env = env;
  }

  uploadUrl(key: string, size: number, seconds: number): Promise<string> {
    return this.presign("PUT", key, seconds, { "content-length": String(size) });
  }

  downloadUrl(key: string, seconds: number): Promise<string> {
    return this.presign("GET", `${key}?${AS_ATTACHMENT}`, seconds);
  }

  async sizeOf(key: string): Promise<number | undefined> {
    const { status, headers } = await head(await this.presign("HEAD", key, 60));
    if (status === 200) return Number(headers.get("content-length"));
    // The role has s3:ListBucket, without which a missing key would give 403 as a refusal does.
    if (status === 404) return undefined;
    throw new Error(`S3 answered HeadObject with status ${status}.`);
  }

  /** A URL with which anyone can make just this request, with just these headers, for `seconds`. */
  private async presign(method: string, path: string, seconds: number, headers = {}): Promise<string> {
    const { env } = this;
    const [bucket, region] = [required(env, "FILES_BUCKET"), required(env, "AWS_REGION")];
    const emulator = (env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL)?.replace(/\/+$/, "");
    const root = emulator
      ? `${emulator}/${bucket}`
      : `https://${bucket}.s3.${region}.${required(env, "URL_SUFFIX")}`;
    const url = new URL(`${root}/${path}`);
    url.searchParams.set("X-Amz-Expires", String(seconds));
    const signer = new AwsV4Signer({
      method,
      url: url.href,
      headers,
      service: "s3",
      region,
      accessKeyId: required(env, "AWS_ACCESS_KEY_ID"),
      secretAccessKey: required(env, "AWS_SECRET_ACCESS_KEY"),
      sessionToken: env.AWS_SESSION_TOKEN,
      // Otherwise Content-Length would be left out.
      allHeaders: true,
      signQuery: true,
    });
    return (await signer.sign()).url.href;
  }
}

/** Tries again if S3 fails or gives no answer. It keeps no connection, which would die while the function is frozen. */
async function head(url: string): Promise<Response> {
  for (let attempt = 0; ; attempt++) {
    try {
      const signal = AbortSignal.timeout(HEAD_TIMEOUT_MS);
      const response = await fetch(url, {
        method: "HEAD",
        headers: { connection: "close" },
        redirect: "manual",
        signal,
      });
      if (response.status < 500 || attempt === HEAD_RETRIES) return response;
    } catch (error) {
      if (attempt === HEAD_RETRIES) throw error;
    }
    await backOff(attempt);
  }
}
