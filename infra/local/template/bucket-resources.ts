/** Creates a template's S3 resources in the stand-ins. */

import type { PolicyDocument } from "../policy.ts";
import { bucketArn, type CorsRule } from "../services/s3.ts";
import type { ResourceTypes } from "./deploy.ts";

interface BucketProperties {
  BucketName?: string;
  CorsConfiguration?: { CorsRules: CorsRule[] };
  LifecycleConfiguration?: { Rules: { Status: string; ExpirationInDays?: number }[] };
}

export const BUCKET_TYPES: ResourceTypes = {
  "AWS::S3::Bucket"({ BucketName, CorsConfiguration, LifecycleConfiguration }: BucketProperties, site) {
    const name = BucketName ?? site.id.toLowerCase().slice(-63);
    const days = (LifecycleConfiguration?.Rules ?? []).map(({ Status, ExpirationInDays, ...rest }) => {
      if (ExpirationInDays === undefined || Object.keys(rest).length > 0)
        throw new Error("a lifecycle rule can only expire all objects after some days.");
      return Status === "Enabled" ? ExpirationInDays : Number.POSITIVE_INFINITY;
    });
    site.cloud.s3.createBucket(name, {
      cors: CorsConfiguration?.CorsRules ?? [],
      expirationDays: Math.min(...days),
    });
    return { ref: name, attributes: { Arn: bucketArn(name) } };
  },

  "AWS::S3::BucketPolicy"(policy: { Bucket: string; PolicyDocument: PolicyDocument }, { cloud }) {
    cloud.iam.attach(bucketArn(policy.Bucket), policy.PolicyDocument);
    return {};
  },

  // This resource acts only when a stack is deleted, so there is nothing to do here.
  "Custom::S3AutoDeleteObjects": () => ({}),
};
