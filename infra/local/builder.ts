/** Runs `build.ts` in another process, so that the CDK's memory is given back. */

import { type ChildProcess, fork } from "node:child_process";
import { join } from "node:path";
import { IS_PACKAGED, ROOT } from "../root.ts";
import type { Job, Outcome } from "./build.ts";

const PROGRAM = IS_PACKAGED
  ? join(ROOT, "dist", "cli", "build.js")
  : join(ROOT, "infra", "local", "build.ts");
/** Loading the CDK takes longer than a synthesis, so the process waits this long for another job. */
const IDLE_MS = 60_000;

/** One process that does jobs one at a time. It never keeps its parent alive while idle, and ends with it. */
export class Builder {
  private child?: ChildProcess;
  private idleTimer?: NodeJS.Timeout;
  private lastJob: Promise<unknown> = Promise.resolve();

  /** Aborting `signal` while the job runs ends the process. */
  run(job: Job, signal: AbortSignal): Promise<void> {
    const done = this.lastJob.then(() => this.runNow(job, signal));
    this.lastJob = done.catch(() => {});
    return done;
  }

  private async runNow(job: Job, signal: AbortSignal): Promise<void> {
    clearTimeout(this.idleTimer);
    const child = this.child?.connected ? this.child : start();
    this.child = child;
    const end = (): void => {
      this.child = undefined;
      child.kill();
    };
    signal.addEventListener("abort", end);
    child.ref();
    try {
      const { error } = await outcomeOf(child, job);
      if (error !== undefined) throw new Error(error);
    } finally {
      signal.removeEventListener("abort", end);
      child.unref();
      this.idleTimer = setTimeout(end, IDLE_MS).unref();
    }
  }
}

function start(): ChildProcess {
  const child = fork(PROGRAM, {
    cwd: ROOT,
    execArgv: IS_PACKAGED ? [] : ["--import", "tsx"],
    // The CDK's own check of a template takes most of a synthesis, and gives only warnings that are not shown here.
    env: { ...process.env, CDK_VALIDATION: "false" },
    stdio: ["ignore", "ignore", "ignore", "ipc"],
  });
  child.channel?.unref();
  return child;
}

function outcomeOf(child: ChildProcess, job: Job): Promise<Outcome> {
  return new Promise((resolve) => {
    const finish = (outcome: Outcome): void => {
      child.off("message", finish).off("exit", exited).off("error", failed);
      resolve(outcome);
    };
    const failed = ({ message }: Error): void => finish({ error: `The build cannot run: ${message}` });
    const exited = (code: number | null, signal: string | null): void =>
      finish({ error: `The build's process ended with ${signal ?? `status ${code}`}.` });
    child.on("message", finish).on("exit", exited).on("error", failed).send(job);
  });
}
