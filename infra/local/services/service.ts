/** What the front door needs of a service. */

import type { Permission } from "../policy.ts";

export interface RequestHead {
  readonly method: string;
  /** Path and query. */
  readonly url: string;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
}

export interface AwsRequest extends RequestHead {
  readonly body: Buffer;
}

export interface AwsResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | number | undefined>>;
  readonly body: string | Buffer;
}

export interface Operation {
  /** The API's name, which is not always IAM's. */
  readonly action: string;
  /** The permissions that the call needs. The first names the resource that the call is about. */
  readonly needs: readonly [Permission, ...Permission[]];
  /** The call has an id if someone is watching calls. */
  serve(id?: string): Promise<AwsResponse>;
}

export interface Service {
  /** How this service says that IAM refused. */
  readonly denial: { readonly status: number; readonly code: string };
  read(request: AwsRequest): Operation;
  /** For a service whose errors are not JSON. */
  errorResponse?(error: ServiceError): AwsResponse;
  /** The CORS headers for a browser's request or its preflight, if this service allows it. */
  crossOrigin?(head: RequestHead): AwsResponse["headers"] | undefined;
}

export class ServiceError extends Error {
  readonly status: number;
  readonly code: string;

  constructor(status: number, code: string, message: string) {
    super(message);
    this.status = status;
    this.code = code;
  }

  /** Names the error in both places where the SDK's JSON protocols look for it. */
  toResponse(): AwsResponse {
    return json(this.status, { __type: this.code, message: this.message }, { "x-amzn-errortype": this.code });
  }
}

export function json(status: number, value: unknown, headers: AwsResponse["headers"] = {}): AwsResponse {
  return { status, headers: { "content-type": "application/json", ...headers }, body: JSON.stringify(value) };
}

export function inputOf<T>(request: AwsRequest): T {
  try {
    return { ...JSON.parse(request.body.toString() || "{}") };
  } catch {
    throw new ServiceError(400, "SerializationException", "The request's body is not JSON.");
  }
}

/** A request in the protocol of DynamoDB and SQS, whose `target` is `Service.Action`. */
export function targetRequest(target: string, input: object): AwsRequest {
  const headers = { "content-type": "application/x-amz-json-1.0", "x-amz-target": target };
  return { method: "POST", url: "/", headers, body: Buffer.from(JSON.stringify(input)) };
}

export function actionOf(request: AwsRequest): string {
  return String(request.headers["x-amz-target"]).replace(/^.*\./, "");
}

/** The body of a success. Anything else is thrown. */
export function outputOf<T>({ status, body }: AwsResponse): T {
  const output = JSON.parse(body.toString() || "{}");
  if (status < 300) return output;
  throw new ServiceError(status, String(output.__type).replace(/^.*#/, ""), output.message ?? output.__type);
}

export function unsupported({ method, url }: AwsRequest): ServiceError {
  return new ServiceError(
    400,
    "UnknownOperationException",
    `The local stack does not serve ${method} ${url.split("?")[0]}.`,
  );
}
