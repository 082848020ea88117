/** Where a deployment's calls and log lines end up. */

import type { Observer } from "./host.ts";
import type { CallEnd, LocalStackOptions, LogLine } from "./types.ts";

/** Hands what a deployment's thread reports to the caller's hooks. */
export function observerFor({ onCall, onLog, verbose }: LocalStackOptions): Observer {
  const endings = new Map<number, (end: CallEnd) => void>();
  return {
    log(line) {
      onLog?.(line);
      if (verbose || (!onLog && (line.isUsers || line.level === "warn" || line.level === "error")))
        print(line);
    },
    async callStarted(id, call) {
      const ended = new Promise<CallEnd>((resolve) => endings.set(id, resolve));
      return onCall?.({ ...call, ended });
    },
    callEnded(id, end) {
      endings.get(id)?.(end);
      endings.delete(id);
    },
  };
}

function print({ domain, function: source, text }: LogLine): void {
  // A terminal would obey control characters.
  process.stderr.write(`[${domain} ${source}] ${text.replace(/(?![\n\t])\p{Cc}/gu, "\ufffd")}\n`);
}
