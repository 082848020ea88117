/** Runs one Lambda function's invocations in worker threads. */

import { createInterface } from "node:readline";
import { Worker } from "node:worker_threads";
import type { Log } from "../front-door.ts";
import { Rpc } from "../rpc.ts";
import type { Instances, LogLine } from "../types.ts";
import { newThaw, type Thaw, thaw } from "./lambda-instance.ts";
import type { Runtime, RuntimeData } from "./lambda-runtime.ts";

export interface FunctionConfig extends RuntimeData {
  readonly name: string;
  readonly roleArn: string;
  readonly environment: Readonly<Record<string, string>>;
  /** Whether it is the user's own, whose output is shown. */
  readonly isUsers?: boolean;
  /** The variables of the user's shell, for a handler file. */
  readonly inherited?: Readonly<Record<string, string | undefined>>;
  /** The built `lambda-runtime.ts`. */
  readonly runtimeFile: string;
}

interface Sandbox {
  readonly worker: Worker;
  readonly rpc: Rpc<Runtime>;
  readonly thaw?: Thaw;
  running: number;
}

/** A function's threads: one for all invocations, or one for each that is running. A dead one is replaced. */
export class LambdaFunction {
  readonly config: FunctionConfig;
  private readonly log: Log;
  private readonly instances: Instances;
  private readonly sandboxes = new Set<Sandbox>();
  /** The threads that may be given further invocations. */
  private readonly usable = new Set<Sandbox>();

  constructor(config: FunctionConfig, log: Log, instances: Instances = "shared") {
    this.config = config;
    this.log = log;
    this.instances = instances;
  }

  async warm(): Promise<void> {
    const [sandbox = this.start()] = this.usable;
    await sandbox.rpc.call("load").catch((error: Error) => {
      throw new Error(`Function ${this.config.name} cannot start: ${error.message}`);
    });
  }

  async invoke(event: string, id?: string): Promise<string> {
    const sandbox = this.choose();
    let timer: NodeJS.Timeout | undefined;
    const timeout = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        // One invocation cannot be stopped alone, so its thread takes no more and ends after the others.
        this.usable.delete(sandbox);
        reject(new Error(`Task timed out after ${this.config.timeoutMs / 1000} seconds`));
      }, this.config.timeoutMs);
    });
    sandbox.running++;
    if (sandbox.thaw) thaw(sandbox.thaw);
    try {
      return await Promise.race([sandbox.rpc.call("invoke", event, id), timeout]);
    } finally {
      clearTimeout(timer);
      if (--sandbox.running === 0 && !this.usable.has(sandbox)) void sandbox.worker.terminate();
    }
  }

  /** Invocations that are running end on the old code. */
  reload(): Promise<void> {
    for (const { running, worker } of this.usable) if (running === 0) void worker.terminate();
    this.usable.clear();
    return this.warm();
  }

  async kill(): Promise<void> {
    this.usable.clear();
    await Promise.all([...this.sandboxes].map(({ worker }) => worker.terminate()));
  }

  private choose(): Sandbox {
    const isFree = ({ running }: Sandbox): boolean => this.instances === "shared" || running === 0;
    return [...this.usable].find(isFree) ?? this.start();
  }

  private start(): Sandbox {
    const { name, runtimeFile, environment, memoryMb, inherited, isUsers } = this.config;
    const cell = this.instances === "isolated" ? newThaw() : undefined;
    const worker = new Worker(runtimeFile, {
      workerData: { ...this.config, thaw: cell },
      // A thread refuses most of the options that a process may have been given.
      env: { ...inherited, NODE_OPTIONS: "", ...environment },
      execArgv: [],
      resourceLimits: { maxOldGenerationSizeMb: memoryMb },
      stdout: true,
      stderr: true,
    });
    const sandbox: Sandbox = { worker, rpc: new Rpc(worker), thaw: cell, running: 0 };
    this.sandboxes.add(sandbox);
    this.usable.add(sandbox);
    createInterface(worker.stdout).on("line", (line) =>
      this.log(name, levelOf(line) ?? "info", line, isUsers),
    );
    createInterface(worker.stderr).on("line", (line) => this.log(name, levelOf(line) ?? "error", line));
    const end = (reason: Error): void => {
      this.usable.delete(sandbox);
      this.sandboxes.delete(sandbox);
      sandbox.rpc.close(reason);
    };
    worker.on("error", (error: Error) => {
      if (sandbox.running === 0) this.log(name, "error", `Crashed between invocations: ${error.stack}`);
      end(error);
    });
    worker.on("exit", () => end(new Error("The runtime exited")));
    return sandbox;
  }
}

function levelOf(line: string): LogLine["level"] | undefined {
  return /^\{"level":"(DEBUG|INFO|WARN|ERROR)"/.exec(line)?.[1]?.toLowerCase() as
    | LogLine["level"]
    | undefined;
}
