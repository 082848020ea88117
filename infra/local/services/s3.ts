/** The stand-in for S3: objects in memory, addressed by path, with a bucket's CORS and lifecycle rules. */

import { createHash } from "node:crypto";
import type { Journal } from "../journal.ts";
import type { Permission } from "../policy.ts";
import { queryOf } from "../signature.ts";
import {
  type AwsRequest,
  type AwsResponse,
  type Operation,
  type RequestHead,
  type Service,
  ServiceError,
  unsupported,
} from "./service.ts";

export interface CorsRule {
  readonly AllowedOrigins: readonly string[];
  readonly AllowedMethods: readonly string[];
  readonly AllowedHeaders?: readonly string[];
  readonly MaxAge?: number;
}

export interface BucketRules {
  readonly cors: readonly CorsRule[];
  readonly expirationDays: number;
}

interface StoredObject {
  readonly content: Buffer;
  readonly etag: string;
  readonly type?: string;
  /** When it was put. */
  readonly at: number;
}

const DAY_MS = 24 * 60 * 60 * 1000;
const PATH = /^\/([^/?]+)\/([^?]+)/;
const OVERRIDE = "response-";
const ACTIONS: Record<string, string> = { PUT: "PutObject", GET: "GetObject", HEAD: "HeadObject" };

export function bucketArn(name: string): string {
  return `arn:aws:s3:::${name}`;
}

export class S3 implements Service {
  readonly denial = { status: 403, code: "AccessDenied" };
  private readonly buckets = new Map<string, BucketRules>();
  /** By `BUCKET/KEY`. */
  private readonly objects = new Map<string, StoredObject>();
  private readonly journal?: Journal;

  constructor(journal?: Journal) {
    this.journal = journal;
  }

  restore(): void {
    for (const [path, { type, at }] of this.journal?.under<{ type?: string; at: number }>("object ") ?? []) {
      const [bucket = ""] = path.split("/");
      const content = this.buckets.has(bucket) && this.journal?.content(`object ${path}`);
      if (content) this.objects.set(path, { content, etag: etagOf(content), type, at });
    }
  }

  createBucket(name: string, rules: BucketRules): void {
    this.buckets.set(name, rules);
  }

  read(request: AwsRequest): Operation {
    const [, bucket = "", key] = PATH.exec(request.url) ?? [];
    const action = ACTIONS[request.method];
    if (!key || !action || queryOf(request.url).has("uploadId")) throw unsupported(request);
    const rules = this.buckets.get(bucket);
    if (!rules) throw new ServiceError(404, "NoSuchBucket", "There is no such bucket.");

    const path = `${bucket}/${decodeURIComponent(key)}`;
    const policyOn = bucketArn(bucket);
    const onObject = (name: string): Permission => ({
      action: name,
      resource: `${policyOn}/${key}`,
      policyOn,
    });
    if (action === "PutObject") {
      return { action, needs: [onObject("s3:PutObject")], serve: async () => this.put(path, request) };
    }
    const object = this.find(path, rules);
    // Only those who may list the bucket are told that a key is missing.
    const toLearnOfAbsence = object ? [] : [{ action: "s3:ListBucket", resource: policyOn }];
    return {
      action,
      needs: [onObject("s3:GetObject"), ...toLearnOfAbsence],
      serve: async () => download(object, request),
    };
  }

  errorResponse({ status, code, message }: ServiceError): AwsResponse {
    const text = (value: string): string => value.replace(/[<>&]/g, (mark) => `&#${mark.charCodeAt(0)};`);
    const body = `<Error><Code>${text(code)}</Code><Message>${text(message)}</Message></Error>`;
    return { status, headers: { "content-type": "application/xml" }, body };
  }

  crossOrigin({ method, url, headers }: RequestHead): AwsResponse["headers"] | undefined {
    const origin = String(headers.origin);
    const wanted = method === "OPTIONS" ? String(headers["access-control-request-method"]) : method;
    const names = String(headers["access-control-request-headers"] ?? "").match(/[^\s,]+/g) ?? [];
    const admits = (allowed: readonly string[], value: string): boolean =>
      allowed.some((each) => each === "*" || each.toLowerCase() === value.toLowerCase());
    const rule = this.buckets
      .get(PATH.exec(url)?.[1] ?? "")
      ?.cors.find(
        ({ AllowedOrigins, AllowedMethods, AllowedHeaders = [] }) =>
          admits(AllowedOrigins, origin) &&
          AllowedMethods.includes(wanted) &&
          names.every((name) => admits(AllowedHeaders, name)),
      );
    return (
      rule && {
        "access-control-allow-origin": rule.AllowedOrigins.includes("*") ? "*" : origin,
        "access-control-allow-methods": rule.AllowedMethods.join(", "),
        ...(names.length > 0 && { "access-control-allow-headers": names.join(", ") }),
        ...(rule.MaxAge !== undefined && { "access-control-max-age": rule.MaxAge }),
      }
    );
  }

  private put(path: string, { headers, body: content }: AwsRequest): AwsResponse {
    const [type, at, etag] = [headers["content-type"]?.toString(), Date.now(), etagOf(content)];
    this.journal?.setContent(`object ${path}`, { type, at }, content);
    this.objects.set(path, { content, etag, type, at });
    return { status: 200, headers: { etag }, body: "" };
  }

  /** The object, unless the lifecycle rule has removed it, as it does at the first midnight UTC after its days are over. */
  private find(path: string, { expirationDays }: BucketRules): StoredObject | undefined {
    const object = this.objects.get(path);
    if (!object || Date.now() < (Math.ceil(object.at / DAY_MS) + expirationDays) * DAY_MS) return object;
    this.objects.delete(path);
    this.journal?.setContent(`object ${path}`, undefined);
    return undefined;
  }
}

/** Answers GetObject and HeadObject. */
function download(object: StoredObject | undefined, { method, url, headers }: AwsRequest): AwsResponse {
  if (!object) throw new ServiceError(404, "NoSuchKey", "There is no such key.");
  const { content, etag, type = "binary/octet-stream", at } = object;
  if (headers["if-match"] && !["*", etag].includes(String(headers["if-match"])))
    throw new ServiceError(412, "PreconditionFailed", "The object does not have the ETag in If-Match.");
  if (headers["if-none-match"] === etag) return { status: 304, headers: { etag }, body: "" };
  const range = rangeOf(String(headers.range), content.length);
  const body = range ? content.subarray(range.first, range.last + 1) : content;
  const overrides = [...queryOf(url)]
    .filter(([name]) => name.startsWith(OVERRIDE))
    .map(([name, value]) => [name.slice(OVERRIDE.length), value]);
  return {
    status: range ? 206 : 200,
    headers: {
      etag,
      "content-type": type,
      "content-length": body.length,
      "last-modified": new Date(at).toUTCString(),
      "accept-ranges": "bytes",
      ...(range && { "content-range": `bytes ${range.first}-${range.last}/${content.length}` }),
      ...Object.fromEntries(overrides),
    },
    body: method === "HEAD" ? "" : body,
  };
}

/** Reads `bytes=3-9`, `bytes=3-` or `bytes=-4`. S3 ignores any other Range header, and sends the whole object. */
function rangeOf(header: string, size: number): { first: number; last: number } | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(header) ?? [];
  if ((!from && !to) || (from && to && Number(to) < Number(from))) return undefined;
  const first = from ? Number(from) : Math.max(0, size - Number(to));
  if (first >= size) throw new ServiceError(416, "InvalidRange", "The range begins past the object's end.");
  return { first, last: from && to ? Math.min(Number(to), size - 1) : size - 1 };
}

function etagOf(content: Buffer): string {
  return `"${createHash("md5").update(content).digest("hex")}"`;
}
