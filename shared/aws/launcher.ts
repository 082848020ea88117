/** The `Launcher` port: invokes Lambda functions asynchronously. */

import { InvokeCommand, LambdaClient } from "@aws-sdk/client-lambda";
import type { RemainderEvent } from "../core/connection/session.ts";
import type { Launcher } from "../core/ports.ts";
import { pooledClient } from "./client-config.ts";
import { type Environment, required } from "./environment.ts";
import type { Links, Pool } from "./links.ts";

export class LambdaLauncher implements Launcher {
  private readonly env: Environment;
  private readonly pool: Pool;
  /** By Region, since a user's function may be in another. `undefined` stands for this function's own. */
  private readonly clients = new Map<string | undefined, LambdaClient>();

  /** `env` is read on use, as not every function launches others. */
  constructor(env: Environment, links: Links) {
    this.env = env;
    this.pool = links.pool();
  }

  launch(functionArn: string, event: object, url: "wosUrl" | "httpUrl" = "wosUrl"): Promise<void> {
    return this.invoke(functionArn, {
      ...event,
      [url]: required(this.env, url === "wosUrl" ? "WOS_URL" : "HTTP_URL"),
    });
  }

  resume(event: RemainderEvent): Promise<void> {
    return this.invoke(required(this.env, "AWS_LAMBDA_FUNCTION_NAME"), event);
  }

  /** The fan-out function itself has no FAN_OUT_FUNCTION, as a template cannot give a function its own name. */
  fanOut(job: object): Promise<void> {
    return this.invoke(this.env.FAN_OUT_FUNCTION ?? required(this.env, "AWS_LAMBDA_FUNCTION_NAME"), job);
  }

  private async invoke(FunctionName: string, event: object): Promise<void> {
    const [, , , region] = FunctionName.split(":");
    const client =
      this.clients.get(region) ?? pooledClient(this.pool, (own) => new LambdaClient({ ...own, region }));
    this.clients.set(region, client);
    const Payload = JSON.stringify(event);
    await client
      .send(new InvokeCommand({ FunctionName, InvocationType: "Event", Payload }))
      .catch((cause) => {
        const reason = cause.$metadata?.httpStatusCode
          ? `status ${cause.$metadata.httpStatusCode}, ${cause.name}`
          : cause;
        throw new Error(`Lambda did not launch ${FunctionName}: ${reason}.`, { cause });
      });
  }
}
