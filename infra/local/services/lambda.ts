/** The stand-in for Lambda: a deployment's functions, and the Invoke action. */

import { arn } from "../account.ts";
import type { Cloud, CloudSettings } from "../cloud.ts";
import type { Caller } from "./iam.ts";
import { type FunctionConfig, LambdaFunction } from "./lambda-function.ts";
import {
  type AwsRequest,
  type AwsResponse,
  json,
  type Operation,
  type Service,
  ServiceError,
  unsupported,
} from "./service.ts";

export type Invoked = { readonly result: unknown } | { readonly error: string };

type Surroundings = Pick<Cloud, "clock" | "door" | "log">;
type Settings = Pick<CloudSettings, "traceCalls" | "lazyFunctions" | "instances" | "concurrency">;

const FUNCTION_ERROR = "x-amz-function-error";
const MAX_ENVIRONMENT_BYTES = 4096;

export function functionArn(nameOrArn: string): string {
  return nameOrArn.startsWith("arn:") ? nameOrArn : arn("lambda", `function:${nameOrArn}`);
}

export class Lambda implements Service {
  readonly denial = { status: 403, code: "AccessDeniedException" };
  private readonly cloud: Surroundings;
  private readonly settings: Settings;
  private readonly byArn = new Map<string, LambdaFunction>();
  private running = 0;

  constructor(cloud: Surroundings, settings: Settings) {
    this.cloud = cloud;
    this.settings = settings;
  }

  create(config: FunctionConfig): void {
    if (this.byArn.has(config.functionArn)) throw new Error(`there is a function ${config.name} already.`);
    // Lambda's own variables do not count, and nor do those that point the SDK at the stand-ins.
    const variables = Object.entries(config.environment).filter(([name]) => !name.startsWith("AWS_"));
    const bytes = Buffer.byteLength(JSON.stringify(Object.fromEntries(variables)));
    if (bytes > MAX_ENVIRONMENT_BYTES)
      throw new Error(`its environment has ${bytes} bytes, and Lambda takes ${MAX_ENVIRONMENT_BYTES}.`);
    this.byArn.set(config.functionArn, new LambdaFunction(config, this.cloud.log, this.settings.instances));
  }

  has(name: string): boolean {
    return this.byArn.has(functionArn(name));
  }

  async reload(name: string): Promise<void> {
    await this.byArn.get(functionArn(name))?.reload();
  }

  find(nameOrArn: string): LambdaFunction {
    const found = this.byArn.get(functionArn(nameOrArn));
    if (found) return found;
    const configs = [...this.byArn.values()].map(({ config }) => config);
    const namesOf = (areUsers: boolean): string =>
      configs
        .filter(({ isUsers = false }) => isUsers === areUsers)
        .map(({ name }) => name)
        .join(", ") || "none";
    const name = nameOrArn.replace(functionArn(""), "");
    throw new ServiceError(
      404,
      "ResourceNotFoundException",
      `There is no function ${name}. Yours: ${namesOf(true)}. The relay's: ${namesOf(false)}.`,
    );
  }

  /** Loads a function ahead of its first invocation, unless it is one of `lazyFunctions`. */
  async warm(nameOrArn: string): Promise<void> {
    const target = this.find(nameOrArn);
    if (!this.settings.lazyFunctions?.includes(target.config.name)) await target.warm();
  }

  /** Invokes for another stand-in, by way of the hook and the function's permissions. */
  async invoke(caller: Caller, target: string, event: object): Promise<Invoked> {
    const url = `/2015-03-31/functions/${encodeURIComponent(target)}/invocations`;
    const request = { method: "POST", url, headers: {}, body: Buffer.from(JSON.stringify(event)) };
    const { status, headers, body } = await this.cloud.clock.hold(
      this.cloud.door.call(caller, "lambda", request),
    );
    const result = JSON.parse(body.toString() || "null");
    return status < 300 && !headers[FUNCTION_ERROR]
      ? { result }
      : { error: result.errorMessage ?? result.message };
  }

  read(request: AwsRequest): Operation {
    const target = /^\/2015-03-31\/functions\/([^/]+)\/invocations$/.exec(request.url)?.[1];
    if (!target) throw unsupported(request);
    const resource = functionArn(decodeURIComponent(target));
    const serve = async (id?: string): Promise<AwsResponse> => {
      if (this.running >= (this.settings.concurrency ?? Infinity))
        throw new ServiceError(429, "TooManyRequestsException", "Rate Exceeded.");
      const running = this.cloud.clock.hold(
        this.run(this.find(resource), request.body.toString() || "{}", id),
      );
      return request.headers["x-amz-invocation-type"] === "Event"
        ? { status: 202, headers: {}, body: "" }
        : running;
    };
    return { action: "Invoke", needs: [{ action: "lambda:InvokeFunction", resource }], serve };
  }

  private async run(target: LambdaFunction, event: string, id?: string): Promise<AwsResponse> {
    const { traceCalls = true } = this.settings;
    this.running++;
    try {
      return { status: 200, headers: {}, body: await target.invoke(event, traceCalls ? id : undefined) };
    } catch (thrown) {
      const error = thrown instanceof Error ? thrown : new Error(String(thrown));
      this.cloud.log(target.config.name, "error", `Invocation failed: ${error.stack}`);
      return json(
        200,
        { errorType: error.name, errorMessage: error.message },
        { [FUNCTION_ERROR]: "Unhandled" },
      );
    } finally {
      this.running--;
    }
  }
}
