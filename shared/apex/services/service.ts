import type { Context } from "../../core/runtime/context.ts";
import type { Copy } from "../relay/copy.ts";

/** A service of the relay's own, which takes data at `apex=NAME` in its domain (RFC 3340 section 6). */
export interface Service {
  readonly name: string;
  /**
   * Acts on a datagram before its sender hears `ok`, and gives what the service sends in return. It throws an
   * `ApexError` to refuse the datagram.
   */
  serve(context: Context, request: Copy): Promise<Copy[]>;
}

export function addressOf(service: Pick<Service, "name">, domain: string): string {
  return `apex=${service.name}@${domain}`;
}
