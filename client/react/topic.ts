/** The hook for a topic. */

import { useEffect } from "react";
import type { TopicMessage } from "../index.ts";
import { useLatest } from "./latest.ts";
import { useStore, useSubscription } from "./subscription.ts";
import { LOADING, type TopicView, TopicWindow, type WindowOptions } from "./topic-window.ts";

export interface UseTopicOptions extends Partial<WindowOptions> {
  /** Gets the messages that are not stored, such as word that somebody is typing. */
  readonly onTransient?: (message: TopicMessage) => unknown;
}

const NO_TOPIC: TopicView = { ...LOADING, loading: false };

/** A topic's latest messages, kept up to date. Without a name it follows none. */
export function useTopic(name: string | null | undefined, options: UseTopicOptions = {}): TopicView {
  const { limit = 50, keep = 1000, roster = false } = options;
  const source = useSubscription(
    name ? `topic ${limit} ${keep} ${roster} ${name}` : undefined,
    (endpoint, signal) => new TopicWindow(endpoint, name ?? "", { limit, keep, roster }, signal),
  );
  const latest = useLatest(options.onTransient);
  useEffect(() => source?.events.on("transient", (message) => latest.current?.(message)), [source, latest]);
  return useStore(source, name ? LOADING : NO_TOPIC);
}
