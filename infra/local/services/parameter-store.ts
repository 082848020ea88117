/** The stand-in for Parameter Store. */

import { arn } from "../account.ts";
import type { Journal } from "../journal.ts";
import {
  type AwsRequest,
  actionOf,
  inputOf,
  json,
  type Operation,
  type Service,
  ServiceError,
  unsupported,
} from "./service.ts";

interface Input {
  readonly Name: string;
  readonly Value: string;
  readonly Type?: string;
  readonly Overwrite?: boolean;
  readonly WithDecryption?: boolean;
}

const NAME = /^(?!\/(aws|ssm))(\/[\w.-]+){1,15}$/i;
const MAX_VALUE_BYTES = 4096;

/** Single parameters of the standard tier. A SecureString is given in the clear only on request. */
export class ParameterStore implements Service {
  readonly denial = { status: 400, code: "AccessDeniedException" };
  private readonly parameters: Map<string, Pick<Input, "Name" | "Value" | "Type">>;
  private readonly journal?: Journal;

  constructor(journal?: Journal) {
    this.journal = journal;
    this.parameters = new Map(journal?.under("parameter "));
  }

  read(request: AwsRequest): Operation {
    const action = actionOf(request);
    const input = inputOf<Input>(request);
    const actions: Record<string, () => object> = {
      GetParameter: () => this.get(input),
      PutParameter: () => this.put(input),
      DeleteParameter: () => this.delete(input),
    };
    const run = actions[action];
    if (!run) throw unsupported(request);
    return {
      action,
      needs: [{ action: `ssm:${action}`, resource: arn("ssm", `parameter${input.Name}`) }],
      serve: async () => json(200, run()),
    };
  }

  private get({ Name, WithDecryption }: Input): object {
    const found = this.parameters.get(Name);
    if (!found) throw notFound();
    const isHidden = found.Type === "SecureString" && !WithDecryption;
    return { Parameter: isHidden ? { ...found, Value: "encrypted" } : found };
  }

  private put({ Name, Value, Type, Overwrite }: Input): object {
    if (!NAME.test(Name) || !Value || Buffer.byteLength(Value) > MAX_VALUE_BYTES)
      throw new ServiceError(400, "ValidationException", "The parameter's name or value is not allowed.");
    if (this.parameters.has(Name) && !Overwrite)
      throw new ServiceError(400, "ParameterAlreadyExists", "The parameter exists already.");
    this.parameters.set(Name, { Name, Value, Type });
    this.journal?.set(`parameter ${Name}`, { Name, Value, Type });
    return {};
  }

  private delete({ Name }: Input): object {
    if (!this.parameters.delete(Name)) throw notFound();
    this.journal?.set(`parameter ${Name}`);
    return {};
  }
}

function notFound(): ServiceError {
  return new ServiceError(400, "ParameterNotFound", "There is no such parameter.");
}
