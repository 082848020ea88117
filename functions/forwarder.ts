import type { SQSBatchResponse, SQSEvent } from "aws-lambda";
import { runBatch } from "../shared/aws/batch.ts";
import { dial } from "../shared/aws/dial.ts";
import { required } from "../shared/aws/environment.ts";
import { Links } from "../shared/aws/links.ts";
import { awsPorts } from "../shared/aws/ports.ts";
import { ParameterSecrets } from "../shared/aws/secrets.ts";
import { handleMeshMessage } from "../shared/mesh.ts";

const links = new Links();
const ports = awsPorts(process.env, links);
const secrets = new ParameterSecrets(required(process.env, "TABLE_NAME"), {}, links);

export function handler(event: SQSEvent): Promise<SQSBatchResponse> {
  return runBatch(event, ports.log, (body) => handleMeshMessage(ports, { dial, secrets }, body));
}
