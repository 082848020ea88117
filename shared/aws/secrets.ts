/** The `Secrets` port: SecureStrings in Parameter Store, under the account's own key for it. */

import {
  DeleteParameterCommand,
  GetParameterCommand,
  PutParameterCommand,
  SSMClient,
  type SSMClientConfig,
} from "@aws-sdk/client-ssm";
import type { Secrets } from "../core/ports.ts";
import { pooledClient, unlessError } from "./client-config.ts";
import { Links } from "./links.ts";
import { parameterPrefix } from "./parameter-names.ts";

export class ParameterSecrets implements Secrets {
  private readonly prefix: string;
  private readonly client: SSMClient;
  /** Values are cached by revision, because Parameter Store serves an account only some forty reads a second. */
  private readonly cache = new Map<string, { revision: number; value: string }>();

  constructor(tableName: string, config: SSMClientConfig = {}, links: Links = new Links()) {
    this.prefix = parameterPrefix(tableName);
    this.client = pooledClient(links.pool(), (own) => new SSMClient({ ...own, ...config }));
  }

  async get(name: string, revision?: number): Promise<string | undefined> {
    const cached = this.cache.get(name);
    if (cached && cached.revision === revision) return cached.value;
    const command = new GetParameterCommand({ Name: this.nameOf(name), WithDecryption: true });
    const value = (await unlessError("ParameterNotFound", this.client.send(command)))?.Parameter?.Value;
    if (value !== undefined && revision !== undefined) this.cache.set(name, { revision, value });
    return value;
  }

  async put(name: string, Value: string, existing: "replace" | "keep"): Promise<void> {
    const Overwrite = existing === "replace";
    const command = new PutParameterCommand({
      Name: this.nameOf(name),
      Value,
      Type: "SecureString",
      Overwrite,
    });
    await unlessError("ParameterAlreadyExists", this.client.send(command));
  }

  async delete(name: string): Promise<void> {
    const command = new DeleteParameterCommand({ Name: this.nameOf(name) });
    await unlessError("ParameterNotFound", this.client.send(command));
  }

  /** A domain may be an address in brackets, which a parameter's name cannot hold. */
  private nameOf(name: string): string {
    return this.prefix + name.replace(/[^a-z\d./-]/g, (char) => `_${char.charCodeAt(0).toString(16)}_`);
  }
}
