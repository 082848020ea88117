/** APEX operations and their answers, to and from payloads. */

export { formatError, formatErrorWithReason, formatOperation, formatRefusingReply, OK } from "./format.ts";
export { parseAnswer, parseOperation, readStatus } from "./parse.ts";
