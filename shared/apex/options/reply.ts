import { IN_DATA, type OptionRule } from "./terms.ts";

/** Ours: the data answers a request, whose sender is waiting for it, so it takes the priority lane. */
export const reply: OptionRule = {
  name: "urn:apex-wos:reply",
  presentIn: IN_DATA,
  read: () => ({ isReply: true }),
};
