/** The S3 bucket for WOS files, and the rights to it. */

import { type Duration, RemovalPolicy } from "aws-cdk-lib";
import { BlockPublicAccess, Bucket, BucketEncryption, HttpMethods } from "aws-cdk-lib/aws-s3";
import { Construct } from "constructs";
import { acknowledge } from "./acknowledge.ts";
import type { BundledFunction } from "./bundled-function.ts";

export interface FilesProps {
  readonly retention: Duration;
  readonly removalPolicy: RemovalPolicy;
}

/** The bucket behind FILE triplets. Applications reach it only by presigned URLs. */
export class Files extends Construct {
  readonly bucket: Bucket;

  constructor(scope: Construct, id: string, { retention, removalPolicy }: FilesProps) {
    super(scope, id);
    this.bucket = new Bucket(this, "Bucket", {
      blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
      encryption: BucketEncryption.S3_MANAGED,
      enforceSSL: true,
      lifecycleRules: [{ expiration: retention }],
      // The URL is the credential and no cookie goes with it, so a page's origin adds nothing.
      cors: [
        {
          allowedOrigins: ["*"],
          allowedMethods: [HttpMethods.GET, HttpMethods.PUT],
          allowedHeaders: ["*"],
          maxAge: 3600,
        },
      ],
      removalPolicy,
      autoDeleteObjects: removalPolicy === RemovalPolicy.DESTROY,
    });
    acknowledge(
      this.bucket,
      "S1",
      "Objects expire, and are reached only by short-lived URLs given to authenticated nodes.",
    );
  }

  /** Lets a function look at files and sign URLs to download them. */
  grantRead(user: BundledFunction): void {
    user.allow(["s3:GetObject"], this.bucket.arnForObjects("*"));
    // No function lists the bucket. But without the right to, S3 answers 403 for a missing key, as it does for a refusal.
    user.allow(["s3:ListBucket"], this.bucket.bucketArn);
    user.addEnvironment({ FILES_BUCKET: this.bucket.bucketName });
  }

  /** Lets a function sign URLs to upload files, too. */
  grantReadWrite(user: BundledFunction): void {
    this.grantRead(user);
    user.allow(["s3:PutObject"], this.bucket.arnForObjects("*"));
  }
}
