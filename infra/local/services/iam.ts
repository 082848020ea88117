/** The stand-in for IAM: access keys, the policies of roles and resources, and whether they permit a call. */

import { randomBytes } from "node:crypto";
import { ACCOUNT } from "../account.ts";
import {
  allows,
  type Permission,
  type PolicyDocument,
  type RequestContext,
  type Statement,
  statementsOf,
} from "../policy.ts";

export interface Caller {
  /** As `onCall` and the logs show it. */
  readonly name: string;
  /** A role's ARN, a service such as `apigateway.amazonaws.com`, or `ROOT`. */
  readonly principal: string;
  readonly context?: RequestContext;
}

export interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
}

export interface AccessKey {
  readonly caller: Caller;
  readonly secret: string;
}

/** May do anything. */
export const ROOT = `arn:aws:iam::${ACCOUNT}:root`;
export const OPERATOR: Caller = { name: "operator", principal: ROOT };

export class Iam {
  /** By the ARN of the role or resource that they are attached to. */
  private readonly policies = new Map<string, Statement[]>();
  private readonly trust = new Map<string, Statement[]>();
  private readonly keys = new Map<string, AccessKey>();

  createRole(roleArn: string, trust: PolicyDocument): void {
    this.trust.set(roleArn, statementsOf(trust));
  }

  attach(arn: string, policy: PolicyDocument): void {
    this.policies.set(arn, [...(this.policies.get(arn) ?? []), ...statementsOf(policy)]);
  }

  issueCredentials(caller: Caller): Credentials {
    const accessKeyId = `LOCAL${randomBytes(16).toString("hex").toUpperCase()}`;
    const secret = randomBytes(20).toString("hex");
    this.keys.set(accessKeyId, { caller, secret });
    return { accessKeyId, secretAccessKey: secret };
  }

  keyWith(accessKeyId: string): AccessKey | undefined {
    return this.keys.get(accessKeyId);
  }

  mayAssume(service: string, roleArn: string, context?: RequestContext): boolean {
    return allows(this.trust.get(roleArn) ?? [], service, {
      action: "sts:AssumeRole",
      resource: roleArn,
      context,
    });
  }

  permits({ principal, context }: Caller, permission: Permission): boolean {
    if (principal === ROOT) return true;
    const onResource = (this.policies.get(permission.policyOn ?? permission.resource) ?? []).filter(
      (each) => each.Principal,
    );
    return allows([...(this.policies.get(principal) ?? []), ...onResource], principal, {
      ...permission,
      // The stand-ins speak plain HTTP, but on AWS the same call uses TLS, so policies are told that it does.
      context: { "aws:SecureTransport": "true", ...context, ...permission.context },
    });
  }
}
