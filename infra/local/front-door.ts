/** The one HTTP endpoint at which the stand-ins take the AWS SDK's requests. */

import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { finished } from "node:stream/promises";
import { listen } from "./listen.ts";
import { type Caller, type Iam, OPERATOR } from "./services/iam.ts";
import {
  type AwsRequest,
  type AwsResponse,
  type Operation,
  type RequestHead,
  type Service,
  ServiceError,
} from "./services/service.ts";
import { checkSignature, type Signature, signatureOf } from "./signature.ts";
import { traceOf } from "./trace.ts";
import type { CallEnd, CallStart, Fault, LogLine } from "./types.ts";

export type Log = (source: string, level: LogLine["level"], text: string, isUsers?: boolean) => void;

/** Told of a call before it is served. It may take its time, and may answer with a fault. */
export type CallHook = (
  call: Omit<CallStart, "domain">,
) => Promise<{ fault?: Fault; ended(end: CallEnd): void }>;

/** Every call, from a function or between stand-ins, goes to the hook, then to IAM, and then to the service. */
export class FrontDoor {
  private readonly services = new Map<string, Service>();
  private readonly iam: Iam;
  private readonly log: Log;
  private readonly hook?: CallHook;

  constructor(iam: Iam, log: Log, hook?: CallHook) {
    this.iam = iam;
    this.log = log;
    this.hook = hook;
  }

  /** Services go by the names under which the SDK signs for them. */
  route(services: Record<string, Service>): void {
    for (const [name, service] of Object.entries(services)) this.services.set(name, service);
  }

  /** Starts to take the SDK's requests, and returns their endpoint. */
  async open(): Promise<string> {
    // An idle link is never closed, as that could reset a call that was just setting out.
    const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
      this.answer(request, response).catch(() => response.destroy());
    });
    return `http://${await listen(server, 0)}`;
  }

  async call(caller: Caller, serviceName: string, request: AwsRequest): Promise<AwsResponse> {
    const service = this.services.get(serviceName);
    try {
      if (!service) throw new ServiceError(400, "UnknownService", `The local stack has no ${serviceName}.`);
      const operation = service.read(request);
      if (!this.hook || caller === OPERATOR) return await this.serve(caller, service, operation);

      const trace = traceOf(request);
      const serve = (): Promise<AwsResponse> => this.serve(caller, service, operation, trace.id);
      const shown = (body: string | Buffer): string => (serviceName === "s3" ? "" : body.toString());
      const { fault, ended } = await this.hook({
        ...trace,
        function: caller.name,
        service: serviceName,
        action: operation.action,
        resource: operation.needs[0].resource,
        body: shown(request.body),
        requestBytes: request.body.length,
        start: Date.now(),
      });
      if (fault?.served) await serve();
      const response = fault ? responseFor(fault, service) : await serve();
      const { status, body } = response;
      ended({ status, response: shown(body), responseBytes: Buffer.byteLength(body), end: Date.now() });
      return response;
    } catch (error) {
      return this.failure(error, service);
    }
  }

  private async serve(
    caller: Caller,
    service: Service,
    operation: Operation,
    id?: string,
  ): Promise<AwsResponse> {
    const lacking = operation.needs.find((permission) => !this.iam.permits(caller, permission));
    if (!lacking) return operation.serve(id).catch((error) => this.failure(error, service));

    const message = `${caller.principal} is not authorized to perform: ${lacking.action} on resource: ${lacking.resource}`;
    this.log("iam", "warn", `Refused ${caller.name}: ${message}`);
    return refusal(new ServiceError(service.denial.status, service.denial.code, message), service);
  }

  private failure(error: unknown, service?: Service): AwsResponse {
    if (error instanceof ServiceError) return refusal(error, service);
    this.log("local", "error", String((error as Error).stack ?? error));
    return refusal(new ServiceError(500, "InternalFailure", "The local stack failed. See its log."), service);
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const head = { method: request.method ?? "GET", url: request.url ?? "/", headers: request.headers };
    const signature = signatureOf(head);
    const cors = head.headers.origin
      ? [...this.services.values()].map((service) => service.crossOrigin?.(head)).find(Boolean)
      : undefined;
    const answer =
      head.method === "OPTIONS"
        ? { status: cors ? 200 : 403, headers: {}, body: "" }
        : await this.admit(head, signature, request).catch((error) =>
            this.failure(error, this.services.get(signature?.service ?? "")),
          );
    // Node would give the machine's date, which the SDK would take for a skewed clock.
    const date = new Date().toUTCString();
    response.writeHead(answer.status, { ...answer.headers, ...cors, date }).end(answer.body);
  }

  private async admit(
    head: RequestHead,
    signature: Signature | undefined,
    content: IncomingMessage,
  ): Promise<AwsResponse> {
    const key = signature && this.iam.keyWith(signature.accessKeyId);
    if (!key) {
      throw new ServiceError(403, "UnrecognizedClientException", "The access key is not this deployment's.");
    }
    // An upload is judged before it is read: it may be too long, or outlast its URL.
    const body = signature.service === "s3" ? undefined : await bodyOf(content);
    checkSignature(head, signature, key.secret, body);
    return this.call(key.caller, signature.service, { ...head, body: body ?? (await bodyOf(content)) });
  }
}

/** Node's own `buffer` goes by way of a Blob, which costs more than serving a small call. */
async function bodyOf(request: IncomingMessage): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await finished(request.on("data", (chunk: Buffer) => chunks.push(chunk)));
  return Buffer.concat(chunks);
}

function refusal(error: ServiceError, service?: Service): AwsResponse {
  return service?.errorResponse?.(error) ?? error.toResponse();
}

function responseFor({ status, code = "InjectedFault" }: Fault, service: Service): AwsResponse {
  if (status < 300) return { status, headers: {}, body: "" };
  return refusal(new ServiceError(status, code, "onCall answered with a fault."), service);
}
