/**
 * The main module of a deployment's thread. In a thread of its own, a deployment can have its own `Date`,
 * and ending the thread ends its servers, timers and functions.
 */

import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { ParameterSecrets } from "../../shared/aws/secrets.ts";
import { DynamoTable } from "../../shared/aws/table.ts";
import { authenticate, issueToken } from "../../shared/core/identity/tokens.ts";
import type { Secrets } from "../../shared/core/ports.ts";
import type { Table } from "../../shared/core/table.ts";
import { REGION } from "./account.ts";
import { type CloudSettings, openCloud } from "./cloud.ts";
import type { CallHook, Log } from "./front-door.ts";
import { stopListening } from "./listen.ts";
import { Rpc } from "./rpc.ts";
import { OPERATOR } from "./services/iam.ts";
import { deploy, type Plan } from "./template/deploy.ts";
import { shiftDate } from "./time-offset.ts";
import type {
  CallEnd,
  CallStart,
  ControlledClock,
  Deployment,
  DeploymentInfo,
  Fault,
  LogLine,
  TokenKind,
  TokenOptions,
} from "./types.ts";

export interface HostData extends Plan, CloudSettings {
  readonly domain: string;
  readonly reportsCalls: boolean;
}

/** What the starting thread may ask of this one. */
export interface Host
  extends Omit<Deployment, keyof DeploymentInfo | "clock" | "table" | "secrets">,
    Omit<ControlledClock, "now"> {
  start(): Promise<DeploymentInfo>;
  /** Ends the thread, and so is never answered. */
  stop(): never;
  /** Loads a function's code again, if this deployment has the function. */
  reload(functionName: string): Promise<void>;
  useTable(method: keyof Table, args: unknown[]): Promise<unknown>;
  useSecrets(method: keyof Secrets, args: unknown[]): Promise<unknown>;
}

/** What this thread tells the starting one. */
export interface Observer {
  log(line: LogLine): void;
  callStarted(id: number, call: CallStart): Promise<Fault | undefined>;
  callEnded(id: number, end: CallEnd): void;
}

const data = workerData as HostData;
const { domain } = data;
shiftDate(data.offset);

const host: Pick<Host, "start" | "stop"> = { start, stop };
const observer = new Rpc<Observer>(parentPort as MessagePort, host);

/** Deploys, and then adds the other methods to `host`. */
async function start(): Promise<DeploymentInfo> {
  const log: Log = (source, level, text, isUsers) =>
    void observer.call("log", { domain, function: source, level, text, ...(isUsers && { isUsers }) });
  const cloud = await openCloud(data, log, data.reportsCalls ? reportingHook() : undefined);
  const { outputs, skipped } = await deploy(cloud, data);
  const { ApexUrl, WosUrl, HttpUrl = "", TableName } = outputs;
  if (!ApexUrl || !WosUrl || !TableName)
    throw new Error("The template must have the outputs ApexUrl, WosUrl and TableName.");

  const { endpoint, clock, journal } = cloud;
  const credentials = cloud.iam.issueCredentials(OPERATOR);
  const config = { endpoint, region: REGION, credentials: { ...credentials } };
  const table = new DynamoTable(TableName, config);
  const secrets = new ParameterSecrets(TableName, config);
  const methods: Omit<Host, keyof typeof host> = {
    async issueToken(name, given = {}) {
      const options: TokenOptions = typeof given === "string" ? { kind: given } : given;
      const { kind = name.includes("@") ? "endpoint" : "node", expiresAt, rate } = options;
      return (
        await issueToken(table, {
          domain,
          kind,
          name,
          expiresAt,
          rate,
          now: Date.now(),
          apart: kind === "admin",
        })
      ).token;
    },
    useTable: (method, args) => Reflect.apply(table[method], table, args),
    useSecrets: (method, args) => Reflect.apply(secrets[method], secrets, args),
    setReachable: async (mode) => cloud.gateway.setReachable(mode),
    advance: (ms) => clock.advance(ms),
    jump: async (ms) => clock.jump(ms),
    reload: (name) => cloud.lambda.reload(name),
    async invoke(name, event) {
      const invoked = await cloud.lambda.invoke(OPERATOR, name, event as object);
      if ("error" in invoked) throw new Error(invoked.error);
      return invoked.result;
    },
    settle: () => clock.settle(),
    kill: (name) => cloud.lambda.find(name).kill(),
    cut: async (options = {}) => cloud.gateway.cut(options),
    connections: async () => cloud.gateway.connections(),
    schedules: async () => cloud.scheduler.schedules(),
    queues: async () => cloud.sqs.queues(),
    items: () => cloud.dynamodb.items(),
  };
  Object.assign(host, methods);

  // With a data directory, the same tokens work after a restart, unless they have been revoked.
  const readyToken = async (name: string, kind?: TokenKind): Promise<string> => {
    const kept = journal?.get<string>(`token ${name}`);
    if (kept && (await authenticate(table, { token: kept, api: "http", now: Date.now() }))) return kept;
    const token = await methods.issueToken(name, kind);
    journal?.set(`token ${name}`, token);
    return token;
  };
  const tokens: Record<string, string> = {};
  for (const start of ["fred@", "barney@", "wilma@", "alpha.", "beta."]) {
    tokens[start + domain] = await readyToken(start + domain);
  }
  return {
    domain,
    apexUrl: ApexUrl,
    wosUrl: WosUrl,
    httpUrl: HttpUrl,
    adminToken: await readyToken(domain, "admin"),
    skipped,
    tokens,
    outputs,
    aws: { endpoint, region: REGION, ...credentials },
  };
}

/** Node aborts the whole process if a request reaches an HTTP server while its thread is being ended. */
function stop(): never {
  stopListening();
  process.exit();
}

function reportingHook(): CallHook {
  let lastId = 0;
  return async (call) => {
    const id = ++lastId;
    const fault = await observer.call("callStarted", id, { domain, ...call });
    return { fault, ended: (end) => void observer.call("callEnded", id, end) };
  };
}
