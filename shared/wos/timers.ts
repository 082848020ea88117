/** The timers of WOS. */

import type { Timers } from "../core/runtime/deadlines.ts";
import { expireSetup, onConnectionTimer, type SetupCall } from "./connections/lifecycle.ts";
import type { WosContext } from "./context.ts";
import { expireFileCall } from "./files/files.ts";
import { endSearch, type SearchCall } from "./search/engine.ts";
import { type CallTimer, onCallTimer } from "./socket/calls.ts";

export const WOS_TIMERS: Timers<WosContext> = {
  connection: { fire: onConnectionTimer },
  setup: {
    fire: (context, timer: CallTimer) =>
      onCallTimer<SetupCall>(context, timer, (call) => expireSetup(context, timer.node, call)),
  },
  search: {
    fire: (context, timer: CallTimer) =>
      onCallTimer<SearchCall>(context, timer, (call) => endSearch(context, call)),
  },
  file: {
    fire: (context, timer: CallTimer) => onCallTimer(context, timer, (call) => expireFileCall(context, call)),
  },
};
