/** The `Log` port: JSON lines in Lambda's format, from which tokens and content are kept out. */

import type { Log } from "../core/ports.ts";
import type { Environment } from "./environment.ts";

/** The deployment's own tokens, and JWTs. */
const TOKEN = /awt_[\w-]{16,}|eyJ[\w-]+\.[\w-]+\.[\w-]*/g;
const DEEPEST_CAUSE = 4;

const LEVELS = ["DEBUG", "INFO", "WARN", "ERROR", "FATAL"] as const;

/** JSON lines from the function's application log level up, with the two fields by which Lambda filters them. */
export function jsonLog(env: Environment = process.env): Log {
  const least = (LEVELS as readonly string[]).indexOf(env.AWS_LAMBDA_LOG_LEVEL ?? "INFO");
  const writer = (level: (typeof LEVELS)[number], stream: NodeJS.WriteStream): Log["info"] => {
    if (LEVELS.indexOf(level) < least) return () => {};
    return (message, fields) => {
      const heading = { level, message, timestamp: new Date().toISOString(), service: env.APEX_WOS_FUNCTION };
      stream.write(
        `${JSON.stringify({ ...heading, ...fields, ...heading }, (_, value) => loggable(value))}\n`,
      );
    };
  };
  return {
    debug: writer("DEBUG", process.stdout),
    info: writer("INFO", process.stdout),
    warn: writer("WARN", process.stderr),
    error: writer("ERROR", process.stderr),
  };
}

function loggable(value: unknown): unknown {
  if (value instanceof Error) return describe(value, DEEPEST_CAUSE);
  return typeof value === "string" ? value.replace(TOKEN, "[token]") : value;
}

/** Only some properties are copied, since an error of the SDK's may hold an item or a response's body. */
function describe(error: unknown, depth: number): object | undefined {
  if (!(error instanceof Error) || depth < 0) return undefined;
  const { name, message, stack = "", code, cause } = error as NodeJS.ErrnoException;
  const frames = stack.slice(stack.indexOf(message) + message.length).match(/(?<=^ {4}at ).*/gm);
  return {
    name,
    // JSON.parse quotes the text around a fault.
    message: error instanceof SyntaxError ? "a text could not be parsed" : message,
    code,
    requestId: (error as { $metadata?: { requestId?: string } }).$metadata?.requestId,
    frames,
    cause: describe(error instanceof AggregateError ? error.errors[0] : cause, depth - 1),
  };
}
