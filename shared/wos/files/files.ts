/**
 * The files of FILE triplets. The bytes go between the applications and S3; a triplet carries a handle,
 * `id@node`, whose id cannot be guessed. No name that a user chose reaches a key or a URL.
 */

import { spendIfThere, uploadBudget } from "../../core/identity/budgets.ts";
import type { Principal } from "../../core/identity/tokens.ts";
import { MINUTE, SECOND } from "../../core/limits.ts";
import { digest } from "../../core/values/digest.ts";
import { quote } from "../../core/values/text.ts";
import { WosError } from "../codec/error.ts";
import { failure, success } from "../codec/rpc.ts";
import type { WosContext } from "../context.ts";
import type { PacketOf } from "../network/packet.ts";
import { isHosted, newMessageId, sendIfPossible } from "../network/send.ts";
import { answerCall, callKey, type PendingCall } from "../socket/calls.ts";

const LINK_SECONDS = 900;
const HANDLE = /^([\w-]{32})@([a-z\d.:[\]-]{1,255})$/;

export interface FileLink {
  readonly url: string;
  readonly size: number;
  readonly expiresAt: number;
}

export function readHandle(file: string): { key: string; node: string } {
  const [, id, node] = HANDLE.exec(file) ?? [];
  if (id && node) return { key: `${digest(node)}/${id}`, node };
  throw new WosError("unknown-file", `${quote(file)} is not a file's handle; WOS_CreateFile gives one`);
}

export function missingFile(): WosError {
  return new WosError("unknown-file", "the file has not been uploaded, or has expired");
}

export async function createFile(
  context: WosContext,
  principal: Principal,
  size: number,
): Promise<FileLink & { file: string }> {
  const { name: node } = principal;
  const { maxFileBytes, uploadBytesPerDay } = context.settings;
  if (size > maxFileBytes) {
    throw new WosError("limit-exceeded", `a file of ${size} bytes is past the limit of ${maxFileBytes}`);
  }
  const waitMs = await spendIfThere(context, uploadBudget(context.settings, principal), size);
  if (waitMs > 0) {
    const when = `there is room for this file in ${Math.ceil(waitMs / MINUTE)} min`;
    throw new WosError(
      "limit-exceeded",
      `${node} is past its limit of ${uploadBytesPerDay} bytes of files a day; ${when}`,
    );
  }
  const file = `${context.randomId()}${context.randomId()}@${node}`;
  const expiresAt = context.clock.now() + LINK_SECONDS * SECOND;
  return {
    file,
    url: await context.files.uploadUrl(readHandle(file).key, size, LINK_SECONDS),
    size,
    expiresAt,
  };
}

/** Refuses a handle of this deployment's that has no file behind it. Another's is passed on unseen. */
export async function requireUploaded(context: WosContext, file: string): Promise<void> {
  const { key, node } = readHandle(file);
  if (isHosted(context, node) && (await context.files.sizeOf(key)) === undefined) throw missingFile();
}

/** Links are made when asked for, since a message may wait far longer than one lasts. */
export async function linkTo(context: WosContext, key: string): Promise<FileLink | undefined> {
  const size = await context.files.sizeOf(key);
  if (size === undefined) return undefined;
  const expiresAt = context.clock.now() + LINK_SECONDS * SECOND;
  return { url: await context.files.downloadUrl(key, LINK_SECONDS), size, expiresAt };
}

export async function receiveFileRequest(
  context: WosContext,
  packet: PacketOf<"file-request">,
): Promise<void> {
  const { id: requestId, from, to, version, file } = packet;
  const link = await linkTo(context, readHandle(file).key);
  const id = await newMessageId(context, to);
  await sendIfPossible(context, { kind: "file-grant", id, from: to, to: from, version, requestId, link });
}

export async function receiveFileGrant(
  context: WosContext,
  { from, to, requestId, link }: PacketOf<"file-grant">,
): Promise<void> {
  const pending = await context.table.get<PendingCall & { owner: string }>(
    callKey({ node: to, message: requestId }),
  );
  if (pending?.type !== "file" || pending.owner !== from) return;
  await answerCall(
    context,
    pending,
    link ? success(pending.call, link) : failure(pending.call, missingFile()),
  );
}

export function expireFileCall(context: WosContext, pending: PendingCall): Promise<void> {
  const error = new WosError("timeout", "the deployment that has the file did not answer");
  return answerCall(context, pending, failure(pending.call, error));
}
